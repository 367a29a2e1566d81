export const deviceRights = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'] }
export const config = '{"intervalMs":10000}'
export const readingEveryMs = 10_000

/** The key is the time of writing. With the five fields it is about 110 bytes. */
export function nextReading(): { key: string; value: string } {
  const around = (middle: number): number => Number((middle + Math.random()).toFixed(2))
  const fields = { temperature: around(21), humidity: around(48), pressure: around(1013), battery: around(3), ok: true }
  return { key: new Date().toISOString(), value: JSON.stringify(fields) }
}
