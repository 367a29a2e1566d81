/** Marks a commit as having come from a peer. */
export class PeerOrigin {
  readonly peerId: string
  /** The peer may write only some collections, so it gets only a share of the room for new ones. */
  readonly isConfined: boolean

  constructor(peerId: string, isConfined = false) {
    this.peerId = peerId
    this.isConfined = isConfined
  }
}

/** Marks the commits of one exchange, so that its view can tell them from everyone else's. */
export class ExchangeOrigin extends PeerOrigin {
  /** How many versions the exchange expects to move. */
  expectedRecords = 0
}
