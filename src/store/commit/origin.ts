/** Marks a commit as having come from a peer. */
export class PeerOrigin {
  readonly peerId: string

  constructor(peerId: string) {
    this.peerId = peerId
  }
}

/** Marks the commits of one exchange, so that its view can tell them from everyone else's. */
export class ExchangeOrigin extends PeerOrigin {}
