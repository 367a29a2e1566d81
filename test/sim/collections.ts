export const collections = ['default', 'logs', 'settings']
/** Enough that it takes a survey to find which of them differ. */
export const manyCollections = Array.from({ length: 40 }, (_, i) => `many/${i % 2}/${i}`)
