const KiB = 1024
const MiB = 1024 * KiB

/** Every bound of the data model and the protocol. docs/reference/limits.md lists the same, and a test holds the two together. */
export const limits = Object.freeze({
  maxKeyBytes: 4 * KiB,
  maxValueBytes: 16 * MiB,
  maxCollectionNameBytes: 128,
  maxCollections: 100_000,
  maxCollectionsWithPeers: 200_000,
  maxCollectionsInProtocol1: 2048,
  maxPatterns: 1024,
  maxNameLength: 63,
  maxClockEntries: 4096,
  maxExtensionBytes: 4 * KiB,
  maxBatchOperations: 10_000,
  maxBatchBytes: 32 * MiB,
  maxVersionsPerCollection: 2 ** 30,
  maxLifetimeMs: 36_525 * 24 * 3600 * 1000,
  maxDroppedBytes: 64 * MiB,

  /** Room for the largest key and value with every character doubled, as a quote is in CSV. */
  maxImportRowLength: 2 * (16 * MiB + 16 * KiB),
  /** As many as a spreadsheet holds. */
  maxImportColumns: 16_384,
  maxImportJsonDepth: 512,

  maxFrameBytes: 512 * KiB,
  maxHandshakeFrameBytes: 4 * KiB,
  maxRecordBatchBytes: 256 * KiB,
  maxRecordsPerBatch: 8192,
  pieceBytes: 128 * KiB,
  maxCellsPerExchange: 2 ** 21,
  maxIdsPerSegment: 65_536,
  maxSegmentBits: 16,
  /** About 16 MB of hints. Beyond that, further stale values are simply sent. */
  maxHints: 2 ** 21,
  maxHintBuckets: 64,
  maxSaltBytes: 32,
  maxLiveRecords: 256,
  maxUnansweredEdits: 4096,
  maxLedgerBytes: 256 * KiB,
  maxStretches: 64,
  maxChangesDuringExchange: 131_072,
  maxPartialValueBytes: 128 * MiB,
  maxExchangesPerLink: 1024,
  maxCellsPerLightExchange: 2048,
  maxLinks: 4096,
  maxPendingHandshakes: 512,
  maxAddressesPerMember: 16,
  maxCardsPerMinute: 60,
  maxNoticeBytes: 160 * KiB,
  maxTicketLength: 8192,
})
