import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls'
import { failure, messageOf } from '../../../model/errors.js'

/** Trusts the certificates in a file, PEM or DER, beside those that come with Node. */
export function trusting(caFile: string): SecureContext {
  let bytes: Buffer
  try {
    bytes = readFileSync(caFile)
  } catch (error) {
    throw failure('INVALID_SETTING', `Cannot read the ca_file ${caFile}: ${messageOf(error)}.`, error)
  }
  // Without its zeros, UTF-16 from a Windows editor is ASCII.
  const text = bytes.toString('latin1').replaceAll('\0', '').replaceAll(/\r\n?/g, '\n')
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [bytes]
  try {
    // Node itself passes over what it cannot parse, without a word.
    const own = blocks.map((block) => new X509Certificate(block).toString())
    return createSecureContext({ ca: [...rootCertificates, ...own] })
  } catch (error) {
    throw failure('INVALID_SETTING', `The ca_file ${caFile} must hold certificates, as PEM or DER.`, error)
  }
}
