"use strict";
// Searches and sorts the list of banks, and draws their pages. Labels are only ever set as text.
const data = JSON.parse(document.getElementById("bank-data").textContent);
const list = document.getElementById("bank-list");
const pages = document.getElementById("bank-pages");
const body = list.querySelector("tbody");
const rows = [...body.rows];
const links = rows.map(row => row.querySelector("a"));

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const split = (items, count) =>
  Array.from({ length: count }, (_, i) => items.slice(i * items.length / count, (i + 1) * items.length / count));

function button(text, action) {
  const node = html("button", { type: "button" }, text);
  node.addEventListener("click", action);
  return node;
}

function bar(from, to, text) {
  const node = html("div", { class: text.endsWith("%") ? "level" : { "+": "rise", "−": "fall" }[text[0]] ?? "" });
  node.style.marginLeft = `${Math.min(from, to)}%`;
  node.style.width = `${Math.abs(to - from)}%`;
  return html("td", { class: "bar" }, node);
}

function table(kind, caption, head, labels, values, bars) {
  const titles = head.map(text => html("th", { scope: "col" }, text));
  if (bars) titles[0].colSpan = 2;
  const lines = split(values.split("|"), labels.length).map((cells, i) =>
    html("tr", {}, html("th", { scope: "row" }, labels[i]),
      ...(bars ? [bar(bars[i], bars[i + 1], cells[0])] : []),
      ...cells.map(text => html("td", {}, text))));
  return html("div", { class: kind },
    html("table", {}, html("caption", {}, caption), html("thead", {}, html("tr", {}, ...titles)), html("tbody", {}, ...lines)));
}

function chart(title, ticks, lines, width) {
  const left = 12 + 6 * Math.max(...ticks.map(tick => tick.length)), top = 8, bottom = 135;
  const count = data.quarters.length;
  const x = date => left + date * (width - left - 8) / count;
  const y = height => bottom - height * (bottom - top) / data.height;
  const [limit, mean, ...edges] = lines.map(line => {
    let height = 0;
    return (line.match(/-?\d+/g) ?? []).map((step, date) => `${x(date)},${y(height += Number(step))}`);
  });
  const marks = ticks.flatMap((tick, i) => {
    const at = y(i * data.height / (ticks.length - 1));
    return [svg("path", { class: "grid", d: `M${left},${at}H${x(count)}` }),
      svg("text", { x: left - 5, y: at + 4, "text-anchor": "end" }, tick)];
  });
  const step = Math.ceil(count * 65 / (width - left));
  for (let date = count; x(date) > left + 15; date -= step) {
    marks.push(svg("path", { class: "tick", d: `M${x(date)},${bottom}v4` }),
      svg("text", { x: Math.min(x(date), width - 22), y: bottom + 16, "text-anchor": "middle" }, data.quarters[date - 1]));
  }
  const bands = split(edges, 3).filter(band => band.every(edge => edge.length))
    .map(([low, high]) => svg("polygon", { points: [...low, ...high.reverse()].join(" ") }));
  return html("div", {}, html("h4", {}, title),
    svg("svg", { viewBox: `0 0 ${width} 156`, role: "img", "aria-label": title }, ...marks, ...bands,
      svg("polyline", { class: "limit", points: limit.join(" ") }), svg("polyline", { points: mean.join(" ") })));
}

function fans(caption, titles, ticks, values) {
  const charts = split(values.split("|"), titles.length)
    .map((lines, i) => chart(titles[i], ticks, lines, 760 / titles.length));
  return html("figure", {}, html("div", { class: "charts" }, ...charts), html("figcaption", {}, caption));
}

function block(numbers) {
  const [kind, ...parts] = numbers.map(number => data.parts[number]);
  if (kind === "fans") return fans(...parts);
  return parts.length > 1 ? table(kind, ...parts) : html("p", { class: kind }, ...parts);
}

function page(place) {
  const node = html("article", { tabindex: -1 }, html("h3", {}, links[place].textContent),
    html("p", { class: "tools" },
      button("Back to the list", () => (rows[place].isConnected ? links[place] : search).focus()),
      button("Print this page", () => {
        node.classList.add("alone");
        print();
      })),
    ...data.pages[place].map(block));
  node.lastChild.prepend(`${document.title} · `);
  // Two pairs of tables stand side by side, and the others take the whole width.
  const tallest = Math.max(...[...node.querySelectorAll("table")].map(one => one.rows.length));
  node.style.setProperty("--rows", node.querySelectorAll(".wide tr").length + 2 * tallest);
  return node;
}

function open(places) {
  pages.replaceChildren(...places.map(page));
  links.forEach((link, place) => link.ariaCurrent = places.includes(place) ? "true" : null);
}

function follow(hash) {
  const place = links.findIndex(link => link.hash === hash);
  if (place < 0) return false;
  open([place]);
  pages.firstChild.focus({ preventScroll: true });
  pages.scrollIntoView();
  return true;
}

const plain = text => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const names = links.map(link => plain(link.textContent));
const search = list.querySelector("input");
let order = rows.map((_, place) => place);

function refresh() {
  const words = plain(search.value).split(/\s+/);
  const found = order.filter(place => words.every(word => names[place].includes(word)));
  body.replaceChildren(...found.map(place => rows[place]));
  list.querySelector("output").value = `${found.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")} banks`;
  return found;
}

list.querySelectorAll("th").forEach((cell, column, cells) => cell.replaceChildren(button(cell.textContent, () => {
  const sign = cell.ariaSort === "ascending" ? -1 : 1, ranks = data.ranks[column];
  for (const other of cells) other.ariaSort = null;
  cell.ariaSort = sign > 0 ? "ascending" : "descending";
  // A blank has rank 0, and comes last either way.
  order.sort((a, b) => !ranks[a] - !ranks[b] || sign * (ranks[a] - ranks[b]) || a - b);
  refresh();
})));

// The pages take over the anchors, so that a link to a bank leads to its page and not to its row.
for (const link of links) {
  link.href = `#${link.id}`;
  link.removeAttribute("id");
}
search.addEventListener("input", refresh);
search.addEventListener("keydown", event => event.key === "Enter" && links[refresh()[0]]?.click());
addEventListener("click", event => event.target.closest("a")?.hash === location.hash && follow(location.hash));
addEventListener("hashchange", () => follow(location.hash));
addEventListener("afterprint", () => pages.querySelector(".alone")?.classList.remove("alone"));
list.querySelector(".tools").hidden = false;
refresh();
if (!follow(location.hash)) open(data.opened);
