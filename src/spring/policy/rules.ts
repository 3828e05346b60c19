import { cached } from '../../util/memoize.js';
import type { SpringMatcher, SpringRule } from '../model.js';
import { type AccessContext, callersOf, hasFunction } from './access.js';
import { isXml } from './context.js';
import { alternativesOf, requestsOf, splitConditions } from './matchers.js';
import { syntaxesOf } from './patterns.js';
import { ALL, and, isAll, NONE, not, or, type RequestSet } from './request-sets.js';
import { type Alternative, addedRow, type Row } from './rows.js';

/** A chain's own rules, and after them what Spring does with a request that none matches. */
export function ruleRows(context: AccessContext): Row[] {
  const { chain } = context;
  const rows = chain.rules.map((rule: SpringRule): Row => {
    const atRule = { ...context, place: rule.place };
    const alternatives = alternativesOf(rule.matcher).map((matcher) => ({
      matcher,
      requests: requestsOf(matcher, atRule),
    }));
    const access = callersOf(rule.access, atRule);
    return { kind: 'rule', place: rule.place, label: rule.call, rule, alternatives, access };
  });
  const keepsMap = chain.style === 'authorizeRequests' || isXml(chain.place) || chain.style === 'xml';
  const ordered = keepsMap ? replaceDuplicates(rows, context) : rows;
  const isClosed = rows.some(({ rule }) => rule?.matcher.kind === 'any');
  const label = chain.isUnfiltered
    ? 'the chain has no filters'
    : chain.rules.length === 0
      ? 'the chain has no rules'
      : 'no rule matches';
  const unjudged = chain.styleCondition ? context.parts.requests(chain.styleCondition) : NONE;
  const passing = isClosed ? NONE : or(passesWithoutRule(context), unjudged);
  return [...ordered, addedRow('default', chain.place, `${label}, so it passes`, passing, 'permitAll')];
}

function passesWithoutRule({ chain: { style, rules }, parts, project }: AccessContext): RequestSet {
  if (style === 'authorizeExchange') return NONE;
  if (style === undefined || style === 'authorizeRequests' || rules.length === 0) return ALL;
  return style === 'xml' && (project.version ?? project.majorVersion) ? ALL : parts.before(6);
}

/** Equal for matchers that Spring's map of rules takes for the same key, with the condition under which it does. */
function mapKeyOf(matcher: SpringMatcher, context: AccessContext): [string, RequestSet] | undefined {
  if (matcher.kind === 'any') return ['any', ALL];
  if (matcher.kind !== 'path') return undefined;
  const key = JSON.stringify([matcher.syntax, matcher.pattern, matcher.method, matcher.ignoreCase]);
  if (isXml(context.place)) return [key, ALL];
  return [key, or(syntaxesOf(matcher, context).ant, not(context.parts.before(6)))];
}

/** The rules are kept in a map, so a repeated matcher keeps its first place and gets its last access. */
function replaceDuplicates(rows: readonly Row[], context: AccessContext): Row[] {
  const groups = new Map<string, { row: Row; alternative: Alternative; isReplaced: RequestSet }[]>();
  for (const row of rows) {
    for (const alternative of row.alternatives) {
      const found = mapKeyOf(splitConditions(alternative.matcher).known, { ...context, place: row.place });
      if (found?.[1].length) cached(groups, found[0], () => []).push({ row, alternative, isReplaced: found[1] });
    }
  }
  const inserted = new Map<Row, Row[]>();
  const removed = new Set<Alternative>();
  for (const [first, ...others] of groups.values()) {
    const later = others.filter(({ row }) => row !== first?.row);
    const isAlike = ({ row }: { row: Row }): boolean =>
      !hasFunction(row.access) && JSON.stringify(row.access) === JSON.stringify(first?.row.access);
    if (first === undefined || later.every(isAlike)) continue;
    const { conditions } = splitConditions(first.alternative.matcher);
    const exists = requestsOf({ kind: 'and', parts: conditions }, context);
    for (const { row, alternative, isReplaced } of later) {
      const condition = and(isReplaced, exists);
      if (isAll(condition)) removed.add(alternative);
      const moved = { ...alternative, requests: and(alternative.requests, condition) };
      cached(inserted, first.row, () => []).unshift({ ...row, alternatives: [moved], isMoved: true });
    }
  }
  return rows.flatMap((row) => [
    ...(inserted.get(row) ?? []),
    { ...row, alternatives: row.alternatives.filter((alternative) => !removed.has(alternative)) },
  ]);
}
