// libp2p needs Promise.withResolvers, which Node 20 lacks. Without it, dials fail with a misleading ECONNRESET.
if (typeof Promise.withResolvers !== 'function') {
  Object.defineProperty(Promise, 'withResolvers', {
    configurable: true,
    writable: true,
    value<T>(): PromiseWithResolvers<T> {
      const settlers = {} as PromiseWithResolvers<T>
      settlers.promise = new Promise<T>((resolve, reject) => Object.assign(settlers, { resolve, reject }))
      return settlers
    },
  })
}

export {}
