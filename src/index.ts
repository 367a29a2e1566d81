export { connect, type ConnectOptions } from './api/client/connect.js'
export { open, type OpenOptions } from './api/open.js'
export { exportFolder, importFolder } from './files/folders.js'
export type { MirrorOptions, MirrorProblem, MirrorResult } from './files/mirror.js'
export {
  AccessError,
  type ErrorCode,
  InputError,
  NetworkError,
  PeelsyncError,
  StorageError,
  VersionMismatchError,
} from './model/errors.js'
export type { BackupResult, RestoreResult } from './node/recovery/backup.js'
export type { Collection, Operation, PutOptions, UpdateOptions, WriteOptions } from './node/public/collection.js'
export type { JsonChange, JsonCollection, JsonConflict, JsonEntry } from './node/public/json-collection.js'
export type { Keeping } from './node/public/keeping.js'
export type { Collections, ListOptions, WatchOptions } from './node/public/reading.js'
export type { PeelsyncNode } from './node/public/handle.js'
export { backup, type BackupOptions, restore } from './node/maintenance.js'
export { type PeelsyncService, peelsyncService, type ServiceOptions } from './node/service.js'
export type {
  CollectionInfo,
  CollectionStatus,
  CompactResult,
  Conflict,
  ConflictVersion,
  DeleteRangeOptions,
  DeliveryOptions,
  DroppedEntry,
  ExchangeStatus,
  GrantOptions,
  InviteOptions,
  JoinOptions,
  JoinResult,
  Member,
  MemberRights,
  MembersOptions,
  PeerStatus,
  Problem,
  RetainOptions,
  RetentionRule,
  Role,
  SetAside,
  Status,
  StatusOptions,
  StatusTotals,
  SyncOptions,
  SyncProgress,
  SyncResult,
  UpgradeOptions,
  VerifyResult,
  WaitOptions,
} from './node/public/types.js'
export type { Change, Entry, KeyChange, Value } from './node/public/values.js'
