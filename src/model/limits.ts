const KiB = 1024
const MiB = 1024 * KiB

/** Every bound of the data model and the protocol. docs/limits.md lists the same, and a test holds the two together. */
export const limits = Object.freeze({
  maxKeyBytes: 4 * KiB,
  maxValueBytes: 16 * MiB,
  maxCollectionNameBytes: 128,
  maxCollections: 1024,
  maxCollectionsWithPeers: 2048,
  maxClockEntries: 4096,
  maxExtensionBytes: 4 * KiB,
  maxBatchOperations: 10_000,
  maxBatchBytes: 32 * MiB,

  maxFrameBytes: 512 * KiB,
  maxHandshakeFrameBytes: 4 * KiB,
  maxRecordBatchBytes: 256 * KiB,
  maxRecordsPerBatch: 8192,
  pieceBytes: 128 * KiB,
  maxCellsPerExchange: 2 ** 21,
  maxIdsPerSegment: 65_536,
  maxChangesDuringExchange: 131_072,
  maxPartialValueBytes: 128 * MiB,
  maxLinks: 128,
  maxPendingHandshakes: 64,
  maxAddressesPerMember: 16,
})
