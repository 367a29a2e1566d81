/** JSON.stringify escapes the C0 controls. DEL and C1 also drive terminals, and some readers end lines at U+2028/9. */
const leftRawByJson = /[\x7f-\x9f\u2028\u2029]/g

/** A JSON string that holds no control character. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(leftRawByJson, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}
