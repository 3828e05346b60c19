export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1c2128; --soft: #59636e; --line: #d8dee4;
  --open: #9a4a00; --login: #0a5cb8; --granted: #1a6e35; --closed: #59636e; --error: #b3202c; --warn: #7d5b00; }
@media (prefers-color-scheme: dark) {
  :root { --page: #0f1318; --card: #181d24; --ink: #e4e9ef; --soft: #9aa5b1; --line: #303842;
    --open: #ffb066; --login: #79b8ff; --granted: #6fd68a; --closed: #9aa5b1; --error: #ff8b8b; --warn: #e8c65a; }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0 auto; max-width: 68rem; padding: 1.5rem 1rem 3rem; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; }
header { display: flex; flex-wrap: wrap; gap: .5rem 1.5rem; align-items: end; justify-content: space-between; }
h1 { margin: 0; font-size: 1.4rem; overflow-wrap: anywhere; }
h2 { margin: 0; font-size: 1.1rem; }
p { margin: .25rem 0; }
input { width: min(100%, 22rem); padding: .5rem .75rem; border: 1px solid var(--soft); border-radius: 6px; background: var(--card); color: inherit; font: inherit; }
code { font: .92em ui-monospace, monospace; overflow-wrap: anywhere; }
section { margin-top: 1rem; padding: .9rem 1rem; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
.soft, th { color: var(--soft); font-weight: normal; }
h2 .soft { font-size: .85rem; }
ol.flow { display: flex; flex-wrap: wrap; gap: .3rem; margin: .5rem 0; padding: 0; list-style: none; font-size: .9rem; }
ol.flow li + li::before { content: "→ "; color: var(--soft); }
table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: .35rem .5rem; text-align: left; vertical-align: top; }
th:first-child { width: 2.6rem; } th:nth-child(3) { width: 36%; } th:last-child { width: 4rem; }
tbody { border-top: 1px solid var(--line); }
td code { display: block; }
.dead code { text-decoration: line-through; color: var(--soft); }
.who { display: inline-block; padding: 0 .55rem; border: 1px solid; border-radius: .8rem; font-size: .9rem; overflow-wrap: anywhere;
  background: color-mix(in srgb, currentColor 10%, transparent); }
.open { color: var(--open); } .login { color: var(--login); } .granted { color: var(--granted); } .closed { color: var(--closed); }
.finding { margin: .3rem 0; padding: .35rem .7rem; border-left: 3px solid var(--tone); white-space: pre-line; overflow-wrap: anywhere; font-size: .92rem;
  background: color-mix(in srgb, var(--tone) 9%, transparent); }
.error { --tone: var(--error); } .warn { --tone: var(--warn); }
.finding b, b.error, b.warn { color: var(--tone); }
`;

/** Keeps the rules whose text, or whose chain's heading, holds every word that is typed. */
export const SCRIPT = `
const box = document.querySelector('input');
box.hidden = false;
box.addEventListener('input', () => {
  const words = box.value.toLowerCase().split(/\\s+/).filter(Boolean);
  const fits = (text) => words.every((word) => text.toLowerCase().includes(word));
  let any = false;
  for (const section of document.querySelectorAll('section')) {
    const rules = [...section.querySelectorAll('tbody')];
    for (const rule of rules) rule.hidden = !fits(section.querySelector('h2').textContent + ' ' + rule.textContent);
    section.hidden = rules.length > 0 ? rules.every((rule) => rule.hidden) : !fits(section.textContent);
    any ||= !section.hidden;
  }
  document.querySelector('#none').hidden = any;
});
`;
