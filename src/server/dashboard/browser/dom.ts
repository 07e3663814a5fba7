export type Child = Node | string | false | null | undefined

/** Makes an element. A string becomes a text node, so nothing from the data can become markup. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.append(...children.filter((child): child is Node | string => !!child))
  return element
}

export const note = (...children: Child[]) => h('p', { class: 'note' }, ...children)

export function button(label: string, onClick: () => void): HTMLButtonElement {
  const element = h('button', { type: 'button' }, label)
  element.addEventListener('click', onClick)
  return element
}

export function section(id: string, title: string, aside: Child, ...children: Child[]): HTMLElement {
  const heading = h('h2', { id: `${id}-title` }, title)
  return h(
    'section',
    { id, class: 'card', 'aria-labelledby': heading.id },
    h('header', {}, heading, aside),
    ...children,
  )
}

/** One choice of a few. They are radio buttons, so the arrow keys work. */
export function choice<Value>(name: string, options: [string, Value][], chosen: Value, onChange: (to: Value) => void) {
  const labels = options.map(([label, value]) => {
    const input = h('input', { type: 'radio', name })
    input.checked = value === chosen
    input.addEventListener('change', () => onChange(value))
    return h('label', {}, input, h('span', {}, label))
  })
  return h('div', { class: 'choice', role: 'radiogroup', 'aria-label': name }, ...labels)
}

/** Each row's first cell names it. In a narrow window the other cells repeat their column's name. */
export function table(label: string, columns: string[], rows: Child[][]): HTMLTableElement {
  const cell = (content: Child, index: number) =>
    index === 0 ? h('th', { scope: 'row' }, content) : h('td', { 'data-label': columns[index] ?? '' }, content)
  return h(
    'table',
    { 'aria-label': label },
    h('thead', {}, h('tr', {}, ...columns.map((name) => h('th', { scope: 'col' }, name)))),
    h('tbody', {}, ...rows.map((row) => h('tr', {}, ...row.map(cell)))),
  )
}

/** Draws the first `most` items, and a button that draws them all. */
export function drawShortened<Item>(items: Item[], most: number, draw: (items: Item[]) => Node): HTMLElement {
  const holder = h('div', { class: 'shortened', tabindex: '-1' }, draw(items.slice(0, most)))
  const showAll = () => {
    holder.replaceChildren(draw(items))
    holder.focus({ preventScroll: true })
  }
  if (items.length > most) holder.append(button(`Show all ${items.length}`, showAll))
  return holder
}
