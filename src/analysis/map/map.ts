import { createHash } from 'node:crypto';
import type { Matcher } from '../../match/matcher.js';
import type { Chain, Filter, Rule } from '../../pipeline/plan.js';
import { escapeHtml as html } from '../../pipeline/responses/pages.js';
import type { Finding, PolicyPath } from '../../policy/findings.js';
import { valueAsWritten } from '../../policy/positions.js';
import type { ChainConfig } from '../../policy/schema/chain.js';
import { toArray } from '../../util/one-or-many.js';
import { audienceOf, counted } from '../describe.js';
import type { CompiledPolicy } from '../model/request-space.js';
import { SCRIPT, STYLE } from './style.js';

const TONES: Readonly<Record<string, string>> = {
  permitAll: 'open',
  anonymousOnly: 'open',
  authenticated: 'login',
  fullyAuthenticated: 'login',
  denyAll: 'closed',
};

/** The policy as one HTML page that loads nothing. It shows parts by name and type alone, so it holds none of their secrets. */
export function renderMap(
  compiled: CompiledPolicy,
  title: string,
  findings: readonly Finding[],
  notes: readonly string[] = [],
): string {
  const { policy, plan, dialect } = compiled;
  const configs = toArray(policy.chains);
  const chains = plan.chains.rows.map(({ value }, index) =>
    chainSection(
      compiled,
      value,
      configs[index] as ChainConfig,
      index,
      findings.filter(({ chain }) => chain === value.name),
    ),
  );
  const general = findings.filter(({ chain }) => chain === null);
  const ruleCount = plan.chains.rows.reduce(
    (sum, { value }, index) =>
      sum + new Set(shownRules(compiled, value, index).flatMap(({ number }) => number ?? [])).size,
    0,
  );
  const ignored = dialect
    ? [...new Set(toArray(policy.ignore).map((_entry, index) => code(dialect.describe(['ignore', index]))))]
    : matcherList(compiled, policy.ignore);
  const tally = (severity: string, word: string): string => {
    const { length } = findings.filter((finding) => finding.severity === severity);
    return length > 0 ? `, <b class="${severity}">${counted(length, word)}</b>` : '';
  };
  const hierarchy = Object.entries(policy.roleHierarchy ?? {}).map(
    ([role, lower]) => `${role} includes ${toArray(lower).join(', ')}`,
  );
  const order = dialect
    ? 'The first match wins. A request that no chain matches passes. One that no rule of its chain matches passes if a row says so, and is otherwise refused.'
    : `The first match wins, and what nothing matches is ${plan.mode === 'report' ? 'only reported' : 'refused'}.`;
  const hash = createHash('sha256').update(SCRIPT).digest('base64');
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${hash}'">
<title>${html(title)}: who gets in</title>
<style>${STYLE}</style>
<header>
<div><h1>${html(title)}</h1><p class="soft">${counted(chains.length, 'chain')}, ${counted(ruleCount, 'rule')}${tally('error', 'error')}${tally('warn', 'warning')}. ${order}</p>${notes.map((note) => `<p class="soft">${html(note)}</p>`).join('')}
${hierarchy.length > 0 ? `<p class="soft">${html(hierarchy.join('; '))}.</p>` : ''}</div>
<input type="search" aria-label="Filter the rules" placeholder="Filter by path, role or finding" hidden>
</header>
<main>
${general.length > 0 ? `<section><h2>Findings</h2>${general.map(findingBox).join('')}</section>` : ''}
${plan.ignore ? `<section><h2>Ignored <span class="who open">anyone</span></h2><p>${ignored.join(', ')}</p><p class="soft">No filters, no credentials, no added headers.</p></section>` : ''}
${chains.join('\n')}
<p id="none" class="soft" hidden>No rule fits the filter.</p>
</main>
<script>${SCRIPT}</script>
</html>
`;
}

function describeMatcher({ policy }: CompiledPolicy, matcher: Matcher): string {
  const valueText = (value: unknown): string => {
    if (typeof value === 'function') return 'a function';
    if (Array.isArray(value)) return value.map(valueText).join(' or ');
    if (typeof value !== 'object' || value === null) return valueAsWritten(policy, String(value));
    return `(${Object.entries(value)
      .map(([key, inner]) => `${key} ${valueText(inner)}`)
      .join(', ')})`;
  };
  return valueText(matcher).replace(/^\((.*)\)$/s, (whole, inner) => (Array.isArray(matcher) ? whole : inner));
}

function matcherList(compiled: CompiledPolicy, matcher: Matcher | undefined): string[] {
  if (matcher === undefined) return ['<span class="soft">all that is left</span>'];
  return toArray(matcher).map((entry) => code(describeMatcher(compiled, entry)));
}

function code(text: string): string {
  return `<code>${html(text)}</code>`;
}

/** `number` is the index that findings give the rule. */
function shownRules({ dialect }: CompiledPolicy, chain: Chain, index: number): { rule: Rule; number: number | null }[] {
  return chain.rules.rows.map(({ value: rule }) => ({
    rule,
    number: dialect ? dialect.ruleIndex(['chains', index, 'rules', rule.index]) : rule.index,
  }));
}

function findingBox({ severity, code, message, fix }: Finding): string {
  return `<div class="finding ${severity}"><b>${severity} ${code}</b> ${html(message)} <span class="soft">${html(fix)}</span></div>`;
}

function lineOf(source: string | null): string {
  return source?.split(':').at(-1) ?? '';
}

function chainSection(
  compiled: CompiledPolicy,
  chain: Chain,
  config: ChainConfig,
  index: number,
  findings: readonly Finding[],
): string {
  const matchers = (match: Matcher | undefined, ...path: PolicyPath): string[] =>
    compiled.dialect ? [code(compiled.dialect.describe(['chains', index, ...path]))] : matcherList(compiled, match);
  const rules = shownRules(compiled, chain, index).map(({ rule, number }) =>
    ruleRows(
      rule,
      number,
      matchers(toArray(config.rules)[rule.index]?.match, 'rules', rule.index),
      findings.filter((finding) => number !== null && finding.rule === number),
    ),
  );
  return `<section>
<h2>${index + 1}. ${html(chain.name)} <span class="soft">takes ${matchers(config.match).join(', ')}</span></h2>
<ol class="flow">${stagesOf(compiled, chain)
    .map((stage) => `<li>${stage}</li>`)
    .join('')}</ol>
${findings
  .filter(({ rule }) => rule === null)
  .map(findingBox)
  .join('')}
<table><thead><tr><th>#</th><th>Requests</th><th>Who gets in</th><th>Line</th></tr></thead>
${rules.join('\n')}</table>
</section>`;
}

function stagesOf(compiled: CompiledPolicy, chain: Chain): string[] {
  const { policy } = compiled;
  const part = (name: string, ...notes: unknown[]): string =>
    `<b>${html(name)}</b> <span class="soft">(${html(notes.filter(Boolean).join(', '))})</span>`;
  const filter = ({ name }: Filter): string => {
    const { type, only, except } = policy.filters?.[name] ?? {};
    return part(
      name,
      type,
      only && `only ${describeMatcher(compiled, only as Matcher)}`,
      except && `except ${describeMatcher(compiled, except as Matcher)}`,
    );
  };
  const logins = chain.mechanisms.map(({ name }) =>
    compiled.dialect ? "the application's filters" : part(name, policy.mechanisms?.[name]?.type),
  );
  return [
    ...(chain.mode === 'report' ? ['<b class="warn">report mode: anyone gets in</b>'] : []),
    ...(chain.https ? ['HTTPS'] : []),
    ...(chain.cors ? ['CORS'] : []),
    ...chain.before.map(filter),
    logins.length > 0 ? `login by ${logins.join(' or ')}` : 'no login',
    chain.csrf ? 'CSRF check' : '<b class="warn">no CSRF check</b>',
    'access',
    ...chain.after.map(filter),
  ];
}

function ruleRows(
  { access, credentials, source }: Rule,
  number: number | null,
  matchers: readonly string[],
  findings: readonly Finding[],
): string {
  const tone = (typeof access === 'string' && TONES[access]) || 'granted';
  const isDead = findings.some(({ code }) => code === 'unreachable-rule');
  const note = credentials === 'optional' ? '' : ` <span class="soft">credentials: ${credentials}</span>`;
  const who = `<span class="who ${tone}">${html(audienceOf(access))}</span>${note}`;
  const boxes =
    findings.length > 0 ? `<tr><td></td><td colspan="3">${findings.map(findingBox).join('')}</td></tr>` : '';
  return `<tbody><tr${isDead ? ' class="dead"' : ''}><td class="soft">${number ?? ''}</td> <td>${matchers.join(' ')}</td> <td>${who}</td> <td class="soft">${lineOf(source)}</td></tr>${boxes}</tbody>`;
}
