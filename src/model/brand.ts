declare const brand: unique symbol

/** A string or number that the compiler keeps apart from all others. At run time it is the plain value. */
export type Branded<Value, Name extends string> = Value & { readonly [brand]: Name }
