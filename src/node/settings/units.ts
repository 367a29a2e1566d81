import bytes from 'bytes'
import ms, { type StringValue } from 'ms'

/** Milliseconds from "500ms", "60s", "24h" or "7d". A bare number is seconds. Undefined if it is none of these. */
export function parseDuration(text: string): number | undefined {
  const trimmed = text.trim()
  if (trimmed === '') return undefined
  const parsed = /^[\d.]+$/.test(trimmed) ? Number(trimmed) * 1000 : (ms(trimmed as StringValue) as number | undefined)
  return parsed !== undefined && parsed > 0 && Number.isFinite(parsed) ? parsed : undefined
}

export function parseDurationOrZero(text: string): number | undefined {
  return /^0+\s*(ms|[smhd])?$/.test(text.trim()) ? 0 : parseDuration(text)
}

/** Bytes from "10MB" or a bare number. */
export function parseSize(text: string): number | undefined {
  return text.includes('/') ? undefined : parseRate(text.toUpperCase().replace('IB', 'iB'))
}

/** Bytes a second from "64KB", "1.5 MiB/s" or a bare number. Units go by 1,024. Bits are refused, not misread. */
export function parseRate(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kKmMgG])(?:i?B)?|B)?(?:\/s)?$/.exec(text.trim()) ?? []
  return amount === undefined ? undefined : (bytes.parse(`${amount}${unit}b`) ?? undefined)
}
