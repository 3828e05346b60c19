import { Document, isMap, isScalar, isSeq, visit } from 'yaml';
import { check } from '../../analysis/check/check.js';
import type { Matcher, MatcherObject } from '../../match/matcher.js';
import type { PathSettings } from '../../match/readings.js';
import type { Access } from '../../policy/schema/access.js';
import { toArray } from '../../util/one-or-many.js';
import type { Place, Unread } from '../model.js';
import { hasFunction } from './access.js';
import { formatPlace } from './context.js';
import { ALL, isAll, NONE, type RequestSet, withoutFunctions } from './request-sets.js';
import { routingOf } from './routing.js';
import { addedRow, type ChainRows, type Row, requestsIn } from './rows.js';
import { toPolicy } from './to-policy.js';
import { distinct, type Translation } from './translate.js';
import { describeUnread } from './wording.js';

const HEADER = [
  "A draft from a Spring application's URL rules. Review it before you use it.",
  'What was not read is denyAll. Method security, custom filters, logins and CORS are not in it.',
  'Patterns leave out the context path: put it before each one if the gate sees it.',
];
const HEAD_NOTE = [
  "In Spring a matcher for GET leaves HEAD out, and in a policy it does not. `except: HEAD /**` keeps Spring's meaning.",
  'To treat HEAD like GET, remove it everywhere.',
];
const MECHANISM = 'login';
const MECHANISM_NOTE = [
  'Accepts nobody, since it lists no key. Replace it with the mechanisms that the application uses.',
  "Give callers Spring's ROLE_A as the role A, SCOPE_a as the scope a, and any other as an authority.",
];

/** A row of the draft, with the comment that stands above it. */
type DraftRow = Row & { readonly unread?: readonly Unread[] };
type DraftChain = Omit<ChainRows, 'rows'> & { readonly rows: readonly DraftRow[] };

/** A policy in YAML that admits nobody whom Spring's URL rules might refuse. `hasErrors` is whether `check` finds any in those. */
export function writeDraft(translation: Translation, hasErrors: boolean): string {
  const { parts } = translation;
  /** The requests that a set surely takes, and those that it may take besides. */
  const split = (set: RequestSet, isOpen: boolean): [sure: RequestSet, doubtful: RequestSet] => {
    // A login's page is opened whatever its query is.
    const known = (test: object): boolean | undefined =>
      isOpen && parts.meanings.get(test)?.kind === 'query' ? false : undefined;
    const isExact = (entry: MatcherObject): boolean =>
      !JSON.stringify(entry, (_key, value) => (typeof value === 'function' ? '\0' : value)).includes('\\u0000');
    const inexact = set.filter((entry) => !isExact(entry));
    return [withoutFunctions(set, 'fewest', known), withoutFunctions(inexact, 'most', known)];
  };
  const denial = (place: Place, requests: RequestSet, unread: readonly Unread[]): DraftRow => ({
    ...addedRow('unread', place, '', requests, 'denyAll'),
    unread: unread.length > 0 ? distinct(unread) : [{ place, what: 'the query, which this matcher also tests' }],
  });
  const exact = (row: Row, requests: RequestSet): DraftRow => ({
    ...addedRow(row.kind, row.place, row.label, requests, row.access),
  });
  const draftRows = (row: Row): DraftRow[] => {
    const requests = requestsIn(row);
    if (row.kind === 'endpoint') return [];
    const [sure, doubtful] = split(requests, row.kind === 'login');
    if (hasFunction(row.access))
      return [denial(row.place, withoutFunctions(requests, 'most'), parts.within([requests, row.access]))];
    // Whether or not a rule that admits anyone takes a request, what the later rules admit is admitted.
    const closed = denial(row.place, row.access === 'permitAll' ? NONE : doubtful, parts.within(requests));
    const isNoted = doubtful.length > 0 && (row.kind === 'rule' || parts.within(requests).length > 0);
    return [exact(row, sure), ...(isNoted || requestsIn(closed).length > 0 ? [closed] : [])];
  };
  const chains = translation.chains.flatMap((chain): DraftChain[] => {
    const [sure, doubtful] = split(chain.requests, false);
    const rows = [denial(chain.place, ALL, parts.within(chain.requests))];
    const name = sure.length > 0 ? `${chain.name} (not read)` : chain.name;
    const own = chain.chain || sure.length > 0 ? chain.rows.flatMap(draftRows) : [];
    const isWhollyUnread = sure.length === 0 && doubtful.length > 0;
    if (isWhollyUnread) return [{ ...chain, requests: doubtful, rows: [...rows, ...own] }];
    return [
      { ...chain, requests: sure, rows: own },
      { ...chain, name, requests: doubtful, rows },
    ].filter(({ requests }) => requests.length > 0);
  });
  const ignored = translation.ignored.map((row) => exact(row, split(requestsIn(row), false)[0]));
  const notes = distinct(translation.ignored.flatMap((row) => parts.within(requestsIn(row))));
  return toYaml({ ...translation, ignored, chains }, chains, notes, hasErrors);
}

/** The short form of a matcher, where there is one. */
function toMatcher(requests: RequestSet): Matcher {
  const entries = requests.map((entry): string | MatcherObject => {
    const { path = '/**', method, except, ...rest } = entry;
    if (Object.keys(rest).length === 0 && except === undefined) return [method, path].filter(Boolean).join(' ');
    return {
      ...(method && { method }),
      ...(entry.path && { path }),
      ...rest,
      ...(except && { except: toMatcher(toArray(except) as RequestSet) }),
    };
  });
  return entries.length === 1 ? (entries[0] as string | MatcherObject) : entries;
}

/** The draft's `paths` and its comment. A key that is left out makes a request pass under both readings. */
function draftPaths(translation: Translation): [paths: PathSettings, comment: string[]] {
  const { trailingSlash, ...letterCase } = routingOf(translation);
  const caseNote = letterCase.case
    ? 'Spring tells /a from /A by default.'
    : '`case` is left out, since the application may serve /A as /a. Such a request must pass the rules for both.';
  if (trailingSlash === 'significant')
    return [{ ...letterCase, trailingSlash }, [caseNote, 'From Framework 6, Spring tells /a from /a/ by default.']];
  // With `ignored`, a rule that opens /a would open /a/, which Spring's rules may refuse.
  const cause = trailingSlash ? 'Spring before Framework 6 serves' : 'the application may serve';
  return [
    letterCase,
    [caseNote, `\`trailingSlash\` is left out, since ${cause} /a/ as /a. Such a request must pass the rules for both.`],
  ];
}

function toYaml(
  draft: Translation,
  chains: readonly DraftChain[],
  notesOnIgnore: readonly Unread[],
  hasErrors: boolean,
): string {
  const comment = (lines: readonly string[]): string =>
    lines.map((line) => ` ${line.replace(/\p{Cc}/gu, ' ')}`).join('\n');
  const notRead = (unread: readonly Unread[] = []): string[] => unread.map((one) => `Not read: ${describeUnread(one)}`);
  const document = new Document();
  const node = (value: unknown, lines: readonly string[]): unknown =>
    Object.assign(
      document.createNode(value, { aliasDuplicateObjects: false }),
      lines.length > 0 && { commentBefore: comment(lines) },
    );
  const matching = (requests: RequestSet): object => (isAll(requests) ? {} : { match: toMatcher(requests) });

  const toRules = (rows: readonly DraftRow[]): unknown[] => {
    const rules: unknown[] = [];
    let lines: string[] = [];
    for (const row of rows) {
      const requests = requestsIn(row);
      if (requests.length === 0) lines.push(...notRead(row.unread).map((line) => `${line}, so it opens nothing here.`));
      if (requests.length === 0) continue;
      const origin = `${formatPlace(row.place)}${row.kind === 'rule' ? '' : `: ${row.label}`}`;
      rules.push(
        node({ ...matching(requests), access: row.access }, [
          ...lines,
          ...(row.unread ? notRead(row.unread) : [origin]),
        ]),
      );
      lines = [];
    }
    return lines.length > 0 || rules.length === 0
      ? [...rules, node({ access: 'denyAll' satisfies Access }, lines)]
      : rules;
  };
  const ignore = draft.ignored.flatMap((row) =>
    requestsIn(row).map((entry, index) => node(toMatcher([entry]), index === 0 ? [formatPlace(row.place)] : [])),
  );
  // A denial that stands for an unread part hides the rules after it, which must not keep the draft from starting.
  const hides = chains.some(({ rows }) => rows.some((row) => row.unread && requestsIn(row).length > 0));
  const [paths, pathsNote] = draftPaths(draft);
  const errors = check(toPolicy(draft, undefined, paths), true).filter(({ code }) => code.startsWith('unreachable-'));
  const relaxed = hides || !hasErrors ? errors : [];
  document.contents = document.createNode({
    version: 1,
    paths,
    ...(relaxed.length > 0 && { checks: Object.fromEntries(relaxed.map(({ code }) => [code, 'warn'])) }),
    mechanisms: node({ [MECHANISM]: { type: 'apiKey', keys: {} } }, MECHANISM_NOTE),
    ...(ignore.length > 0 && { ignore }),
    chains: chains.map(({ name, place, chain, requests, rows }) =>
      node({ name, ...matching(requests), ...(chain && { authenticate: MECHANISM }), rules: toRules(rows) }, [
        formatPlace(place),
      ]),
    ),
  });
  let exceptsHead = false;
  visit(document, {
    Pair(_index, { key, value }) {
      if (isScalar(key) && key.value === 'paths') key.commentBefore = comment(pathsNote);
      if (isScalar(key) && key.value === 'except' && String(value).includes('HEAD /**')) exceptsHead = true;
      if (isScalar(key) && ['access', 'paths', 'except'].includes(String(key.value)) && (isMap(value) || isSeq(value)))
        value.flow = true;
    },
    // In a policy, ${ starts a placeholder.
    Scalar(_index, scalar) {
      if (typeof scalar.value === 'string') scalar.value = scalar.value.replaceAll('${', () => '$${');
    },
  });
  document.commentBefore = comment([...HEADER, ...(exceptsHead ? HEAD_NOTE : []), ...notRead(notesOnIgnore)]);
  return document.toString({ lineWidth: 0 });
}
