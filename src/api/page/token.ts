const storageKey = 'peelsync-token'
let token: string | null = null

/** Takes the token out of the address bar, so that it is not copied or bookmarked, and keeps it for this tab. */
export function takeToken(): void {
  const given = new URLSearchParams(location.hash.slice(1)).get('token')
  if (given !== null) history.replaceState(null, '', location.pathname)
  token = given ?? token
  try {
    if (token === null) token = sessionStorage.getItem(storageKey)
    else sessionStorage.setItem(storageKey, token)
  } catch {
    // With storage blocked, the token lasts until the page is reloaded.
  }
}

/** Undefined if there is none that a header could carry. */
export function currentToken(): string | undefined {
  return token !== null && /^[ -~]+$/.test(token) ? token : undefined
}
