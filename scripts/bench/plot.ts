export interface Axis {
  title: string
  label(value: number): string
}

export interface Series {
  name: string
  points: [x: number, y: number][]
}

const [width, height] = [760, 400]
const margin = { left: 78, right: 190, top: 20, bottom: 52 }
/** Okabe and Ito's colours, which stay apart under colour blindness. */
const colours = ['#d55e00', '#0072b2', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#555555']

/** Lines on logarithmic axes, as an SVG that needs no script and no font of its own. */
export function logPlot(xAxis: Axis, yAxis: Axis, series: Series[]): string {
  const points = series.flatMap((line) => line.points)
  const x = logScale(
    points.map(([value]) => value),
    margin.left,
    width - margin.right,
  )
  const y = logScale(
    points.map(([, value]) => value),
    height - margin.bottom,
    margin.top,
  )
  const rule = (x1: number, y1: number, x2: number, y2: number) =>
    `<path d="M${x1} ${y1}L${x2} ${y2}" stroke="#e2e2e2"/>`
  const text = (left: number, top: number, anchor: string, content: string, more = '') =>
    `<text x="${left}" y="${top}" text-anchor="${anchor}"${more}>${content}</text>`
  const lines = series.map(({ name, points: own }, i) => {
    const placed = own.toSorted(([a], [b]) => a - b).map(([a, b]) => [x.at(a), y.at(b)])
    const legendY = margin.top + 12 + 22 * i
    return [
      `<g fill="${colours[i]}">`,
      `<path d="M${placed.join('L')}" fill="none" stroke="${colours[i]}" stroke-width="${i === 0 ? 3 : 1.5}"/>`,
      ...[...placed, [width - margin.right + 24, legendY - 4]].map(
        ([left, top]) => `<circle cx="${left}" cy="${top}" r="3.5"/>`,
      ),
      text(width - margin.right + 34, legendY, 'start', name),
      '</g>',
    ].join('')
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="13" fill="#333">`,
    `<title>${yAxis.title} against ${xAxis.title.toLowerCase()}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...x.ticks.map(
      (tick) =>
        rule(x.at(tick), margin.top, x.at(tick), height - margin.bottom) +
        text(x.at(tick), height - 34, 'middle', xAxis.label(tick)),
    ),
    ...y.ticks.map(
      (tick) =>
        rule(margin.left, y.at(tick), width - margin.right, y.at(tick)) +
        text(margin.left - 8, y.at(tick) + 4, 'end', yAxis.label(tick)),
    ),
    text((margin.left + width - margin.right) / 2, height - 10, 'middle', xAxis.title),
    text(-(margin.top + height - margin.bottom) / 2, 16, 'middle', yAxis.title, ' transform="rotate(-90)"'),
    ...lines,
    '</svg>\n',
  ].join('\n')
}

function logScale(values: number[], from: number, to: number): { at(value: number): number; ticks: number[] } {
  const low = Math.floor(Math.log10(Math.min(...values)))
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(...values))))
  return {
    at: (value) => Math.round(from + ((to - from) * (Math.log10(value) - low)) / (high - low)),
    ticks: Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)),
  }
}
