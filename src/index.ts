export { connect, type ConnectOptions } from './api/connect.js'
export {
  AccessError,
  type ErrorCode,
  InputError,
  NetworkError,
  PeelsyncError,
  StorageError,
  VersionMismatchError,
} from './model/errors.js'
export type { BackupResult, RestoreResult } from './node/backup.js'
export type { Collection, ListOptions, Operation, WatchOptions, WriteOptions } from './node/collection.js'
export type { PeelsyncNode } from './node/handle.js'
export { backup, type BackupOptions, restore } from './node/maintenance.js'
export { open, type OpenOptions } from './node/open.js'
export { type PeelsyncService, peelsyncService, type ServiceOptions } from './node/service.js'
export type {
  CollectionStatus,
  Conflict,
  ConflictVersion,
  DeliveryOptions,
  ExchangeStatus,
  InviteOptions,
  JoinResult,
  Member,
  PeerStatus,
  Problem,
  Role,
  SetAside,
  Status,
  SyncOptions,
  SyncProgress,
  SyncResult,
  VerifyResult,
  WaitOptions,
} from './node/types.js'
export type { Change, Entry, Value } from './node/values.js'
