export type Child = Node | string | false | null | undefined
type Attributes = Readonly<Record<string, string | number | undefined | (() => void)>>

/** Strings become text nodes, so nothing that a user stored is ever parsed. A function is the click handler. */
export function html(tag: string, attributes: Attributes, ...children: Child[]): Element {
  return fill(document.createElement(tag), attributes, children)
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): Element {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export function byId(id: string): HTMLElement {
  const element = document.getElementById(id)
  if (element === null) throw new Error(`The page has no element "${id}"`)
  return element
}

/** Changes only what differs, which keeps scroll, focus and selection. `data-key` gives a child its identity. */
export function render(id: string, ...children: Child[]): void {
  patchChildren(byId(id), html('div', {}, ...children))
}

function fill(element: HTMLElement | SVGElement, attributes: Attributes, children: Child[]): Element {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.onclick = value
    else if (value !== undefined) element.setAttribute(name, String(value))
  }
  for (const child of children) if (child) element.append(child)
  return element
}

function identified(parent: Node): Map<string, ChildNode> {
  const seen = new Map<string, number>()
  return new Map(
    Array.from(parent.childNodes, (node) => {
      const kind = `${node.nodeName} ${node instanceof Element ? node.getAttribute('data-key') : ''}`
      seen.set(kind, (seen.get(kind) ?? 0) + 1)
      return [`${seen.get(kind)} ${kind}`, node]
    }),
  )
}

function patchChildren(parent: Node, model: Node): void {
  const present = identified(parent)
  const wanted = identified(model)
  // Removing first means that the nodes that stay need not move, and a node that moves loses focus.
  for (const [identity, node] of present) if (!wanted.has(identity)) node.remove()
  let next: ChildNode | null = parent.firstChild
  for (const [identity, fresh] of wanted) {
    const node = present.get(identity) ?? fresh
    if (node !== fresh) patch(node, fresh)
    if (node === next) next = node.nextSibling
    else parent.insertBefore(node, next)
  }
}

function patch(node: Node, model: Node): void {
  if (!(node instanceof Element && model instanceof Element)) {
    if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue
    return
  }
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name)) node.removeAttribute(name)
  for (const { name, value } of model.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value)
  if (node instanceof HTMLElement && model instanceof HTMLElement) node.onclick = model.onclick
  patchChildren(node, model)
}
