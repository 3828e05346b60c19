import { check } from '../../analysis/check/check.js';
import type { CompiledPolicy } from '../../analysis/model/request-space.js';
import { type Finding, fileFinding, type PolicyPath } from '../../policy/findings.js';
import { cached } from '../../util/memoize.js';
import type { SpringMatcher, SpringRule } from '../model.js';
import { formatPlace } from './context.js';
import { testsDispatch } from './matchers.js';
import { and } from './request-sets.js';
import { alternativeAt, type ChainRows, type Row, requestsIn } from './rows.js';
import { rowAt } from './to-policy.js';
import type { Translation } from './translate.js';
import { describeMatcher, inSpringWords } from './wording.js';

const NEVER_APPLIES = ' never applies: ';

/** The rows as `check` must see them, so that it calls no rule dead that has a use. */
export function rowForCheck({ parts }: Translation, row: Row): Row {
  // A rule for the login's URL is not a mistake, though a filter answers first.
  if (row.kind === 'endpoint' || row.kind === 'login') return { ...row, alternatives: [] };
  if (!(row.rule && testsDispatch(row.rule.matcher))) return row;
  // The later rules still judge the forwards and errors that this one leaves.
  const isRequest = parts.byQuery('dispatch', () => true);
  return { ...row, alternatives: row.alternatives.map((one) => ({ ...one, requests: and(one.requests, isRequest) })) };
}

function pathOf({ key }: Finding): PolicyPath {
  return (key?.match(/\w+/g) ?? []).map((step) => (/^\d+$/.test(step) ? Number(step) : step));
}

/** The analysis's findings, for Spring's rules and patterns rather than for the rows and entries that they became. */
export function analysisFindings(translation: Translation, compiled: CompiledPolicy): Finding[] {
  const checks = { 'no-mechanism': 'off', unused: 'off' } as const;
  const findings: Finding[] = [];
  const dead = new Map<Row, Map<number, Finding>>();
  for (const found of check({ ...compiled, policy: { ...compiled.policy, checks } })) {
    const path = pathOf(found);
    const row = rowAt(translation, path);
    const chain = path[0] === 'chains' ? translation.chains[path[1] as number] : undefined;
    const { code, example } = found;
    const isCertain = example !== null && compiled.dialect?.explain(example).outcome !== 'depends';
    const finding: Finding = {
      ...found,
      rule: row?.rule && chain?.chain ? chain.chain.rules.indexOf(row.rule) : null,
      key: null,
      message: inSpringWords(found.message),
      fix: inSpringWords(found.fix),
    };
    // Which requests the firewall refuses is not read.
    if (/passes the firewall/.test(found.message)) continue;
    if (code === 'unreachable-chain') {
      if (chain?.chain && !chain.chain.condition) findings.push({ ...finding, fix: chainFix(chain, finding.fix) });
    } else if (code === 'unreachable-rule' || code === 'unreachable-pattern') {
      if (row?.rule === undefined) continue;
      const entries = code === 'unreachable-rule' ? requestsIn(row).keys() : [path[5] as number];
      const certain: Finding = isCertain ? finding : { ...finding, severity: 'warn' };
      for (const entry of entries) cached(dead, row, () => new Map()).set(entry, certain);
    } else if (row === undefined ? chain?.chain : row.kind === 'rule' || row.kind === 'ignored') {
      const isShown = example === null || / is open to /.test(found.message);
      if (isShown && !findings.some((other) => isSame(other, finding))) findings.push(finding);
    }
  }
  const rules = new Map<SpringRule, Row[]>();
  for (const row of translation.chains.flatMap(({ rows }) => rows)) {
    if (row.rule) cached(rules, row.rule, () => []).push(row);
  }
  const moved = [...rules.values()].flat().filter(({ isMoved }) => isMoved);
  const ofRules = [...rules].map(([rule, rows]) => ({ rule, found: deadPatterns(rule, rows, dead, moved) }));
  const callOf = ({ call, place }: SpringRule): string => `${call} ${formatPlace(place)}`;
  const livingCalls = new Set(
    ofRules.filter(({ found }) => found[0]?.code !== 'unreachable-rule').map(({ rule }) => callOf(rule)),
  );
  // A loop or a helper makes several rules at one line, and the call there still applies if one of them does.
  const forLine = (rule: SpringRule, finding: Finding): Finding => {
    if (finding.code !== 'unreachable-rule' || !livingCalls.has(callOf(rule))) return finding;
    const message = about(`The pattern ${describeMatcher(rule.matcher)}`, finding);
    return {
      ...finding,
      code: 'unreachable-pattern',
      message,
      fix: 'Remove it, or give it before the patterns that take its requests.',
    };
  };
  return [...findings, ...ofRules.flatMap(({ rule, found }) => found.map((finding) => forLine(rule, finding)))];
}

function about(subject: string, { message }: Finding): string {
  return subject + message.slice(message.indexOf(NEVER_APPLIES));
}

function isSame(one: Finding, other: Finding): boolean {
  const subject = ({ code, source, message }: Finding): string =>
    `${code} ${source} ${code === 'suspicious-pattern' ? message.split(' has ')[0]?.replace(/\/$|\.\*$/, '') : ''}`;
  return subject(one) === subject(other);
}

function chainFix({ place }: ChainRows, fix: string): string {
  return place.file.endsWith('.xml') ? fix : fix.replace('Move it above', 'Give it a lower @Order than the chain at');
}

/** One pattern may become several entries, in several rows. It never applies only if none of them does. */
function deadPatterns(
  rule: SpringRule,
  rows: readonly Row[],
  dead: ReadonlyMap<Row, ReadonlyMap<number, Finding>>,
  moved: readonly Row[],
): Finding[] {
  const byPattern = new Map<SpringMatcher, (Finding | undefined)[]>();
  for (const row of rows) {
    for (const entry of requestsIn(row).keys())
      cached(byPattern, alternativeAt(row, entry)?.matcher as SpringMatcher, () => []).push(dead.get(row)?.get(entry));
  }
  const worst = (all: readonly Finding[]): Finding =>
    all.find(({ severity }) => severity === 'error') ?? (all[0] as Finding);
  const found = [...byPattern].flatMap(([matcher, all]) => {
    if (all.includes(undefined)) return [];
    const finding = worst(all as Finding[]);
    const isRepeatedBy = ({ rule: other, place, alternatives }: Row): boolean =>
      other !== rule &&
      alternatives.some((one) => describeMatcher(one.matcher) === describeMatcher(matcher)) &&
      (place.file !== rule.place.file || place.line > rule.place.line) &&
      finding.message.includes(`${place.line} (`);
    const later = moved.find(isRepeatedBy);
    if (later === undefined) return [{ matcher, finding }];
    const cause = `${formatPlace(later.place)} repeats its matcher, and Spring keeps the later access.`;
    const message = finding.message.replace(/ never applies: .*/, () => NEVER_APPLIES + cause);
    return [{ matcher, finding: { ...finding, message, fix: 'Remove one of the two.' } }];
  });

  if (found.length === 0 || found.length < byPattern.size) {
    return found.map(({ matcher, finding }) => ({
      ...finding,
      code: 'unreachable-pattern',
      message: about(`The pattern ${describeMatcher(matcher)}`, finding),
    }));
  }
  const finding = worst(found.map((one) => one.finding));
  const isCaution = rule.matcher.kind === 'any' && ['authenticated', 'denyAll'].includes(rule.access.kind);
  return [
    {
      ...finding,
      code: 'unreachable-rule',
      message: about('This rule', finding),
      ...(isCaution && {
        severity: 'warn',
        fix: 'It has no effect. If it should have one, narrow the rules above it.',
      }),
    },
  ];
}

/** What was not read, as findings, so that SARIF and the map show it too. */
export function unreadFindings({ unread }: Translation): Finding[] {
  return unread.map(({ place, what, flag }) => ({
    ...fileFinding(
      'undecided',
      formatPlace(place),
      `Not read: ${what}. Every answer that rests on it is unknown.`,
      flag ? `Give ${flag}.` : 'Review it by hand.',
    ),
    severity: 'warn',
  }));
}
