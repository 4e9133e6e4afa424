/** Builds and updates the document. Whatever a publisher wrote goes in as text, and never becomes markup. */

export const byId = (id) => document.getElementById(id)

/** Children are nodes or text; empty ones are left out. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag)
  if (className) node.className = className
  node.append(...children.flat().filter(Boolean))
  return node
}

/** A link to this page with one parameter, such as a publisher. */
export function link(name, value, text = value) {
  return Object.assign(element('a', text === value ? 'code' : '', text), { href: `?${new URLSearchParams({ [name]: value })}` })
}

export function cell(lines, className) {
  return element(
    'td',
    className,
    [lines].flat().map((line) => line && element('div', '', line))
  )
}

/** A list of names and values, without those that have no value. */
export function facts(pairs) {
  const rows = Object.entries(pairs).filter(([, value]) => value)
  return element(
    'dl',
    'facts',
    rows.flatMap(([name, value]) => [element('dt', '', name), element('dd', '', value)])
  )
}

/** A child that has not changed stays, so that a selection or the focus in it outlives a refresh. */
export function show(parent, children) {
  const wanted = children.filter(Boolean)
  while (parent.children.length > wanted.length) parent.lastElementChild.remove()
  wanted.forEach((child, index) => {
    const old = parent.children[index]
    if (!old) parent.append(child)
    else if (!old.isEqualNode(child)) old.replaceWith(child)
  })
}

export function fill(table, rows) {
  const [body] = table.tBodies
  const headings = [...table.tHead.rows[0].cells].map((heading) => heading.textContent)
  while (body.rows.length > rows.length) body.deleteRow(-1)
  rows.forEach((cells, index) => {
    // On a narrow screen a row is a card, whose lines are labelled.
    cells.forEach((each, column) => (each.dataset.label = headings[column]))
    show(body.rows[index] ?? body.insertRow(), cells)
  })
  table.hidden = rows.length === 0
}

/** A button that is `disabled` would lose the focus. */
export function setEnabled(id, isEnabled) {
  byId(id).setAttribute('aria-disabled', !isEnabled)
}

export function onPress(id, action) {
  byId(id).addEventListener('click', () => byId(id).getAttribute('aria-disabled') === 'true' || action())
}

export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text
}
