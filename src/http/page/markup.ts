import { SCRIPT } from './script.js'
import { STYLE } from './style.js'

/** The whole page in one answer. It holds no data: the script fetches that, and writes it only as text. */
export const MARKUP = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ipnid</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<header>
  <h1>ipnid</h1>
  <p id="node" class="code quiet"></p>
</header>
<p id="notice" role="alert" hidden></p>
<main>
  <section>
    <h2><label for="cid">Who has this content?</label></h2>
    <form id="lookup">
      <input id="cid" name="cid" class="code" placeholder="A CID, an ipfs:// link or a gateway URL" required autocomplete="off" autocapitalize="off" spellcheck="false">
      <button>Look up</button>
    </form>
    <p id="verdict" role="status"></p>
    <div class="wide">
      <table id="providers" hidden>
        <thead><tr><th>Provider</th><th>Protocols</th><th>Addresses</th></tr></thead>
        <tbody></tbody>
      </table>
    </div>
  </section>
  <section>
    <h2>Ingest</h2>
    <dl>
      <div><dt>Entries</dt><dd id="entries">–</dd></div>
      <div><dt>Multihashes a second</dt><dd id="rate">–</dd></div>
      <div><dt>Advertisements waiting</dt><dd id="backlog">–</dd></div>
      <div><dt>Publishers</dt><dd id="count">–</dd></div>
    </dl>
    <figure>
      <div class="scale quiet"><span id="top"></span><span id="middle"></span><span>0</span></div>
      <svg viewBox="0 0 120 100" preserveAspectRatio="none" role="img" aria-label="Multihashes taken in each second over the last two minutes">
        <path class="grid" d="M0 0H120M0 50H120M0 100H120"/>
        <path id="plot"/>
      </svg>
      <figcaption class="quiet"><span>2 minutes ago</span><span>multihashes a second</span><span>now</span></figcaption>
    </figure>
  </section>
  <section>
    <h2>Publishers</h2>
    <div class="wide">
      <table id="publishers" hidden>
        <thead><tr><th>Publisher</th><th>State</th><th class="number">Backlog</th><th>Last contact</th><th>Last error</th><th>Next retry</th></tr></thead>
        <tbody></tbody>
      </table>
    </div>
    <p id="others" class="quiet"></p>
  </section>
</main>
<script type="module">${SCRIPT}</script>
</body>
</html>
`
