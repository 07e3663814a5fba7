import uPlot from 'uplot'
import { dollars } from '../../../../core/reports/figures'
import { h } from '../dom'
import { formatDay } from '../format'
import type { Day } from '../sums'

const HEIGHT = 250
const WIDEST_BAR = 104
/** The days between two labels on the axis. Longer steps are whole weeks. */
const STEPS = [1, 2, 7, 14, 28, 56]
const darkScheme = matchMedia('(prefers-color-scheme: dark)')

const colour = (name: string) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`)

const bars = (share: number) => uPlot.paths.bars?.({ size: [0.76 * share, WIDEST_BAR * share], radius: 0.04 })

/** Draws a horizontal stroke across each day's bar. Unlike a line through the days, it shows even with only one day. */
const levels: uPlot.Series.PathBuilder = (plot, series) => {
  const toX = (index: number) => plot.valToPos(index, 'x', true)
  const reach = Math.min((toX(1) - toX(0)) * 0.76, WIDEST_BAR * uPlot.pxRatio) / 2
  const stroke = new Path2D()
  plot.data[series]?.forEach((value, index) => {
    if (!value) return
    const y = Math.round(plot.valToPos(value, 'y', true))
    stroke.moveTo(toX(index) - reach, y)
    stroke.lineTo(toX(index) + reach, y)
  })
  return { stroke }
}

/** Draws a question mark on each day of unknown cost, since an empty place would read as a day that cost nothing. */
function markUnknownDays(plot: uPlot, days: Day[], font: string): void {
  const { ctx } = plot
  ctx.save()
  ctx.font = `${14 * uPlot.pxRatio}px ${font}`
  ctx.fillStyle = colour('muted')()
  ctx.textAlign = 'center'
  ctx.textBaseline = 'bottom'
  days.forEach(({ cost_usd }, index) => {
    if (cost_usd === null) ctx.fillText('?', plot.valToPos(index, 'x', true), plot.valToPos(0, 'y', true) - 4)
  })
  ctx.restore()
}

function buildOptions(days: Day[], width: number, onPoint: (day: Day | undefined) => void): uPlot.Options {
  const font = getComputedStyle(document.body).fontFamily
  const axis = { stroke: colour('muted'), font: `12px ${font}`, ticks: { show: false } }
  const points = { show: false }
  const nameAt = (index: number) => {
    const day = days[index]
    return day ? formatDay(day.date) : ''
  }
  const isPriced = days.some(({ cost_usd }) => cost_usd)
  return {
    width,
    height: HEIGHT,
    padding: [12, 8, 0, 0],
    legend: { show: false },
    cursor: { y: false, points, drag: { x: false, y: false } },
    scales: {
      x: { time: false, range: [-0.5, days.length - 0.5] },
      y: { range: (_plot, _least, most) => [0, most ? most * 1.08 : 1] },
    },
    axes: [
      { ...axis, size: 32, space: 56, incrs: STEPS, grid: { show: false }, values: (_, at) => at.map(nameAt) },
      {
        ...axis,
        show: isPriced,
        space: 44,
        grid: { stroke: colour('line'), width: 1 },
        values: (_, amounts) => amounts.map(dollars),
        size: (_, labels) => 14 + 7 * Math.max(0, ...(labels ?? []).map((label) => label.length)),
      },
    ],
    series: [
      {},
      { points, paths: bars(1), fill: colour('uncached'), stroke: colour('uncached-edge'), width: 1 },
      { points, paths: bars(0.56), fill: colour('accent'), width: 0 },
      { points, paths: levels, stroke: colour('usual'), width: 2, dash: [5 * uPlot.pxRatio, 3 * uPlot.pxRatio] },
    ],
    hooks: {
      draw: [(plot) => markUnknownDays(plot, days, font)],
      setCursor: [({ cursor }) => onPoint(days[cursor.idx ?? -1])],
    },
  }
}

/** Each day's spend as a bar, inside a pale one for no caching, and crossed by the usual rule's level. */
export function drawChart(days: Day[], signal: AbortSignal, onPoint: (day: Day | undefined) => void): HTMLElement {
  const label = 'A chart of cost by day. Its figures follow as a table.'
  const holder = h('div', { class: 'chart', role: 'img', 'aria-label': label })
  const data: uPlot.AlignedData = [
    days.map((_, index) => index),
    days.map((day) => day.cost_without_caching_usd),
    days.map((day) => day.cost_usd),
    days.map((day) => day.cost_with_usual_rule_usd),
  ]
  let plot: uPlot | undefined
  const observer = new ResizeObserver(() => {
    if (plot) plot.setSize({ width: holder.clientWidth, height: HEIGHT })
    else plot = new uPlot(buildOptions(days, holder.clientWidth, onPoint), data, holder)
  })
  observer.observe(holder)
  darkScheme.addEventListener('change', () => plot?.redraw(), { signal })
  signal.addEventListener('abort', () => {
    observer.disconnect()
    plot?.destroy()
  })
  return holder
}
