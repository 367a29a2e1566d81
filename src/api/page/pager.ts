import { html } from './dom.js'

/** False where there is no page to turn to. */
type Turn = false | (() => void)

export function pager(place: string, back: Turn, forth: Turn): Element {
  return html('div', { class: 'pager' }, button('Previous', back), html('small', {}, place), button('Next', forth))
}

/** A button that was really disabled would drop the keyboard's focus. */
function button(label: string, turn: Turn): Element {
  return html('button', { 'aria-disabled': String(turn === false), onclick: turn || undefined }, label)
}
