import { describeCaller, describeEntry, describeRequest, listOf, placeOf } from '../../analysis/describe.js';
import type { RuleEntry } from '../../analysis/model/chain-model.js';
import { isAdmitted, replay } from '../../analysis/model/examples.js';
import { firstMatchesOf } from '../../analysis/model/first-matches.js';
import { modesOf, type PathMode } from '../../analysis/model/paths.js';
import { PolicyModel } from '../../analysis/model/policy-model.js';
import { type CompiledPolicy, RequestSpace } from '../../analysis/model/request-space.js';
import type { Formula } from '../../analysis/solver/logic.js';
import { pathOf, searchOf } from '../../http/target.js';
import { PathPattern } from '../../match/path-pattern.js';
import type { Finding, PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import { placeFinding } from '../../policy/positions.js';
import type { Place, SpringAccess, SpringChain, SpringMatcher } from '../model.js';
import { formatPlace } from './context.js';
import { requestsOf } from './matchers.js';
import { routingOf } from './routing.js';
import { alternativeAt, type ChainRows, type Row } from './rows.js';
import { rowAt } from './to-policy.js';
import type { Translation } from './translate.js';

type Warning = Omit<UnplacedFinding, 'path' | 'severity'>;

const WITHOUT_SLASH = modesOf({ case: 'sensitive', trailingSlash: 'ignored' })[0] as PathMode;
const ENDS_IN_SLASH = new PathPattern('/**/{last}/');

/** The mistakes that only Spring allows. `ignoring()` over a guarded path is the analysis's own `ignore-overlap`. */
export function springWarnings(translation: Translation, compiled: CompiledPolicy): Finding[] {
  const model = new PolicyModel(new RequestSpace([compiled]), compiled);
  const findings: Finding[] = [];
  const ignoresSlash = routingOf(translation).trailingSlash === 'ignored';
  const add = (path: PolicyPath, rule: number | null, warnings: readonly Warning[], place?: Place): void => {
    for (const warning of warnings) {
      const finding = placeFinding(compiled.policy, { ...warning, path, severity: 'warn' });
      const source = place ? formatPlace(place) : finding.source;
      const chain = path[0] === 'chains' && translation.chains[path[1] as number]?.chain ? finding.chain : null;
      findings.push({
        ...finding,
        chain,
        rule,
        key: null,
        source,
        excerpt: source === finding.source ? finding.excerpt : null,
      });
    }
  };
  for (const { place, matcher } of translation.configuration.ignored)
    add([], null, emptyMatchers(translation, matcher, place, false), place);
  for (const row of translation.ignored) {
    const entries = model.ignore.entries.filter(({ path }) => rowAt(translation, path) === row);
    const warnings = model.space.logic.budget.ask(
      () => alreadyIgnored(model, entries),
      () => [],
    );
    add(entries[0]?.path ?? [], null, warnings, row.place);
  }
  translation.chains.forEach((chainRows, index) => {
    const { chain, rows } = chainRows;
    const isReactive = chain?.stack === 'reactive';
    if (chain?.match)
      add(
        ['chains', index],
        null,
        emptyMatchers(translation, chain.match.matcher, chain.match.place, isReactive),
        chain.match.place,
      );
    rows.forEach((row, at) => {
      const path = ['chains', index, 'rules', at];
      const entries = model.chains[index]?.entries.filter(({ rule }) => rule?.index === at) ?? [];
      const firstOf = (find: (entry: RuleEntry) => Warning | undefined): Warning[] => {
        for (const entry of entries) {
          const warning = model.space.logic.budget.ask(
            () => find(entry),
            () => undefined,
          );
          if (warning) return [warning];
        }
        return [];
      };
      if (row.kind === 'default' && !chain?.isUnfiltered)
        add(
          path,
          null,
          firstOf((entry) =>
            uncovered(model, entry, chainRows, row, (chain ?? translation.configuration.chains[0])?.stack),
          ),
        );
      if (row.rule === undefined || chain === undefined) return;
      const own = row.isMoved
        ? []
        : [
            ...emptyMatchers(translation, row.rule.matcher, row.place, isReactive),
            ...doubledPrefix(translation, row.rule.access, isReactive),
          ];
      add(path, chain.rules.indexOf(row.rule), [
        ...own,
        ...firstOf((entry) => openHead(translation, model, entry)),
        ...(ignoresSlash && !isReactive ? firstOf((entry) => openTrailingSlash(translation, model, entry, row)) : []),
      ]);
    });
  });
  return findings;
}

/** `entries` are those of one `ignoring()` call, or of one element with `security="none"`. */
function alreadyIgnored(model: PolicyModel, entries: readonly RuleEntry[]): Warning[] {
  const { logic, solver } = model.space;
  const mode = model.spelledMode;
  const [first] = entries;
  if (first === undefined) return [];
  const own = logic.or(entries.map((entry) => entry.matches(mode)));
  const earlier = entries.flatMap(({ clause }) => model.ignore.overlapping(clause)).filter(({ id }) => id < first.id);
  const covering = earlier.find((other) => !solver.find([own, logic.not(other.matches(mode))]));
  const witness = covering && solver.find([own]);
  if (!witness) return [];
  return [
    {
      code: 'unreachable-rule',
      example: replay(model, witness).example,
      message: `This never applies: ${describeEntry(model.compiled, covering, first.path)} takes all of its requests first. They are ignored anyway.`,
      fix: 'Remove it.',
    },
  ];
}

function uncovered(
  model: PolicyModel,
  entry: RuleEntry,
  { chain, name }: ChainRows,
  row: Row,
  stack: SpringChain['stack'] | undefined,
): Warning | undefined {
  const { solver } = model.space;
  const witness = solver.find([entry.matches(model.spelledMode)], model.reaches(entry, model.spelledMode));
  if (witness === undefined) return undefined;
  const { example, actual } = replay(model, witness);
  if (actual.outcome !== 'allow' || actual.rule !== null || actual.source !== formatPlace(row.place)) return undefined;
  const isXml = row.place.file.endsWith('.xml');
  const closing = isXml
    ? '<intercept-url pattern="/**" access="denyAll"/>'
    : `${stack === 'reactive' ? 'anyExchange' : 'anyRequest'}().denyAll()`;
  const cause = chain ? `No rule of chain ${name} covers some of its requests` : 'No chain covers some requests';
  return {
    code: 'uncovered-request',
    example,
    message: `${cause}, so Spring lets them pass.\n${describeRequest(example)} is open to anyone.`,
    fix: `${chain ? 'End the rules with' : 'Add a last chain that takes every request, with'} ${closing}, or with permitAll if that is meant.`,
  };
}

/** Spring serves HEAD with the GET handler, but a matcher for GET does not take it. */
function openHead(translation: Translation, model: PolicyModel, entry: RuleEntry): Warning | undefined {
  if (entry.access === 'permitAll' || !entry.clause.methods?.includes('GET')) return undefined;
  const { logic, requests } = model.space;
  const mode = model.spelledMode;
  const asGet = (formula: Formula): Formula =>
    logic.assume(formula, (atom) => (atom.dimension === requests.method ? atom.holds('GET') : undefined));
  const earlier = entry.chainModel.overlapping(entry.clause).filter(({ id }) => id < entry.id);
  const guarded = [
    entry.matches(mode),
    entry.chainModel.matchesFirst(mode),
    ...earlier.map((other) => logic.not(other.matches(mode))),
  ];
  for (const { entry: other, where } of firstMatchesOf(
    model,
    [...guarded.map(asGet), requests.methodIs(['HEAD'])],
    entry.clause,
  )) {
    const witness = where([other.admits(), logic.not(entry.admits())]);
    if (witness === undefined) continue;
    const { example, as, actual } = replay(model, witness);
    const get = model.compiled.dialect?.explain({ ...example, method: 'GET' }, as);
    const isByThisRule = get?.source === formatPlace(rowAt(translation, entry.path)?.place as Place);
    if (actual.outcome !== 'allow' || !get?.code || !isByThisRule) continue;
    return {
      code: 'open-head',
      example,
      message: `This rule guards GET but not HEAD, for which Spring runs the same handler.\n${describeRequest(example)} is open to ${as ? describeCaller(as) : 'anyone'}, by ${describeEntry(model.compiled, other, entry.path)}.`,
      fix: 'Add the same rule for HttpMethod.HEAD, or name no method.',
    };
  }
  return undefined;
}

/** Before Framework 6, Spring MVC serves `/a/` with the handler of `/a`, but an Ant or regex matcher for `/a` does not take it. */
function openTrailingSlash(
  { parts }: Translation,
  model: PolicyModel,
  entry: RuleEntry,
  row: Row,
): Warning | undefined {
  const namesSlash = ({ clause }: RuleEntry): boolean => clause.pattern?.source.endsWith('/') === true;
  // An MVC matcher takes every spelling that MVC serves, which does not include a suffix together with a slash.
  const takesSlash = alternativeAt(row, entry.clause.entry)?.requests.some(({ path }) => String(path).endsWith('/'));
  // anonymous() keeps those who are logged in off a public page, and guards nothing.
  if (entry.access === 'permitAll' || row.rule?.access.kind === 'anonymous' || takesSlash) return undefined;
  const { compiled, space, spelledMode } = model;
  const { logic } = space;
  const { chainModel } = entry;
  const earlier = chainModel.overlapping(entry.clause).filter(({ id }) => id < entry.id);
  const missed = [
    space.requests.paths.pattern(ENDS_IN_SLASH, spelledMode),
    entry.matches(WITHOUT_SLASH),
    logic.not(logic.and([entry.matches(spelledMode), chainModel.matches(spelledMode)])),
    chainModel.matchesFirst(WITHOUT_SLASH),
    ...earlier.map((other) => logic.not(other.matches(WITHOUT_SLASH))),
  ];
  // A rule that spells the slash out is laxer on purpose.
  for (const { entry: other, where } of firstMatchesOf(model, missed, entry.clause, (one) => !namesSlash(one))) {
    const witness = where([other.admits(), logic.not(entry.admits())]);
    if (witness === undefined) continue;
    const { example, as, actual } = replay(model, witness);
    const path = pathOf(example.url).slice(0, -1);
    const guarded = compiled.dialect?.explain({ ...example, url: path + searchOf(example.url) }, as);
    if (!isAdmitted(actual) || !guarded?.code || guarded.source !== formatPlace(row.place)) continue;
    const isInRule = !entry.matches(spelledMode).holds(witness);
    const isInChain = !chainModel.matches(spelledMode).holds(witness);
    const toWiden = listOf([...(isInRule ? ['this rule'] : []), ...(isInChain ? ["the chain's matcher"] : [])]);
    const pattern = isInRule ? entry.clause.pattern?.source : undefined;
    const isAbove = other.chainModel === chainModel && other.id < entry.id;
    const hasMvcMatchers = !isInChain && row.label === 'antMatchers' && parts.before(4, 2).length === 0;
    return {
      code: 'open-trailing-slash',
      example,
      message: `This rule guards ${path} but not ${path}/, which Spring MVC before Framework 6 sends to the same controller method.\n${describeRequest(example)} is open to ${as ? describeCaller(as) : 'anyone'}, by ${describeEntry(compiled, other, entry.path)}.`,
      fix: `${hasMvcMatchers ? 'Use mvcMatchers, or make' : 'Make'} ${toWiden} take ${pattern ?? path}/ too.${isAbove ? ` Also move the rule above ${placeOf(compiled, other.path, entry.path)}.` : ''}`,
    };
  }
  return undefined;
}

function emptyMatchers(translation: Translation, matcher: SpringMatcher, place: Place, isReactive: boolean): Warning[] {
  if (matcher.kind === 'not') return emptyMatchers(translation, matcher.part, place, isReactive);
  if ('parts' in matcher) return matcher.parts.flatMap((part) => emptyMatchers(translation, part, place, isReactive));
  if (matcher.kind === 'path' && matcher.method?.includes('/'))
    return [
      {
        code: 'suspicious-pattern',
        message: `The matcher for ${matcher.pattern} has ${matcher.method} as its HTTP method, so it matches no request.`,
        fix: 'Give each pattern a matcher of its own.',
      },
    ];
  if (matcher.kind !== 'path' || matcher.pattern.startsWith('/')) return [];
  const { project, parts } = translation;
  const requests = requestsOf(matcher, { project, parts, place, isReactive });
  if (requests.length > 0 && parts.within(requests).length === 0) return [];
  const effect =
    requests.length === 0
      ? 'so it matches no request'
      : 'which some versions of Spring add, and others refuse or never match';
  return [
    {
      code: 'missing-slash',
      message: `The pattern ${matcher.pattern} has no leading slash, ${effect}.`,
      fix: `Write /${matcher.pattern}.`,
    },
  ];
}

function doubledPrefix(translation: Translation, access: SpringAccess, isReactive: boolean): Warning[] {
  if (access.kind === 'not') return doubledPrefix(translation, access.part, isReactive);
  if ('parts' in access) return access.parts.flatMap((part) => doubledPrefix(translation, part, isReactive));
  const hasDefaultPrefix = isReactive || (translation.configuration.rolePrefix ?? 'ROLE_') === 'ROLE_';
  const name = access.kind === 'role' && hasDefaultPrefix && access.names.find((one) => one.startsWith('ROLE_'));
  if (!name) return [];
  return [
    {
      code: 'role-prefix',
      message: `hasRole and hasAnyRole add ROLE_ themselves. With "${name}", Spring ${isReactive ? '' : 'refuses to start, or '}asks for the authority ROLE_${name}.`,
      fix: `Write hasRole("${name.slice('ROLE_'.length)}"), or hasAuthority("${name}").`,
    },
  ];
}
