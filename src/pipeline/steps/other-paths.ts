import type { Refusal } from '../../contracts/decision.js';
import { imageSources, pagesOfDataRoute } from '../../http/data-routes.js';
import { originForm, searchOf } from '../../http/target.js';
import { displayPath } from '../../match/characters.js';
import { DOT_SEGMENT, MAX_READ_CHARACTERS } from '../../match/firewall.js';
import { clauseMatches } from '../../match/matcher.js';
import type { Reading, Spelling } from '../../match/readings.js';
import type { TableMatch } from '../../match/table.js';
import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import type { Exchange, OtherPath } from '../exchange.js';
import { inspectPathUnderPolicy, listReadings } from '../readings.js';
import { badPath, badRequest } from '../responses/refusals.js';
import type { StepResult } from '../to-decision.js';
import type { Ignored } from './ignore.js';

// A server may treat a request as one for another path too: the page of a data route, or the `Destination` of a MOVE.
// Each such path goes through the steps by itself, after the request's own path has passed, so it can only add refusals.

const MAX_OTHER_PATHS = 32;
const NOT_JUDGED: Ignored = { ignoredBy: null };

/** Lists the other paths of a request that the firewall has passed. */
export function findOtherPaths(exchange: Exchange): Refusal | undefined {
  const { request, spellings } = exchange;
  const search = searchOf(request.url);
  for (const { path, changes, keepsEscapes } of spellings) {
    for (const { path: page, form, isCertain } of pagesOfDataRoute(path, search)) {
      if (DOT_SEGMENT.test(page)) return badPath(`The path holds a dot segment (. or ..) once read as a ${form}.`);
      add(
        { spellings: [{ path: page, changes: [...changes, form], keepsEscapes }], isCertain, isPage: true },
        exchange,
      );
    }
  }
  for (const source of imageSources(request.path, search)) {
    const refusal = addRawPath(source, 'source of a Next.js image', false, exchange);
    if (refusal) return refusal;
  }
  const refusal = request.method === 'MOVE' || request.method === 'COPY' ? addDestination(exchange) : undefined;
  return refusal ?? sizeFault(exchange.otherPaths);
}

/** RFC 4918 §10.3. Servers disagree on a relative one, on `//host`, and on what follows a `?`. Most ignore its host. */
function addDestination(exchange: Exchange): Refusal | undefined {
  const destination = exchange.request.header('destination');
  if (destination === undefined) return undefined;
  const path = /^\/\/|[?#]/.test(destination) ? undefined : originForm(destination);
  if (path === undefined) return badRequest('a Destination that is not one URL or absolute path without a query');
  return addRawPath(path, 'Destination', true, exchange);
}

function addRawPath(path: string, form: string, isCertain: boolean, exchange: Exchange): Refusal | undefined {
  const inspection = inspectPathUnderPolicy(path, exchange.plan.firewall, exchange.request);
  if ('refused' in inspection) return badPath(`The ${form} holds ${inspection.refused}.`);
  const spellings = inspection.spellings.map((one): Spelling => ({ ...one, changes: [form, ...one.changes] }));
  add({ spellings, isCertain, isPage: false }, exchange);
  return undefined;
}

function add(other: OtherPath, exchange: Exchange): void {
  const isKnown = ({ spellings, isCertain, isPage }: OtherPath): boolean =>
    isPage && other.isPage && spellings[0]?.path === other.spellings[0]?.path && (isCertain || !other.isCertain);
  if (exchange.otherPaths.length <= MAX_OTHER_PATHS && !exchange.otherPaths.some(isKnown))
    exchange.otherPaths = [...exchange.otherPaths, other];
}

function sizeFault(otherPaths: readonly OtherPath[]): Refusal | undefined {
  if (otherPaths.length === 0) return undefined;
  const length = otherPaths.flatMap(({ spellings }) => spellings).reduce((sum, { path }) => sum + path.length, 0);
  return otherPaths.length > MAX_OTHER_PATHS || length > MAX_READ_CHARACTERS / 4
    ? badPath('The request stands for more paths than can be judged.')
    : undefined;
}

/** Runs steps for one exchange. It gives a throw as a refusal. */
type RunSteps = (exchange: Exchange) => MaybePromise<StepResult | undefined>;

/** Runs the steps up to authorization for each other path, and keeps those that pass for `finishOtherPaths`. */
export function checkOtherPaths(exchange: Exchange, run: RunSteps): MaybePromise<StepResult | undefined> {
  const judge = (other: OtherPath): MaybePromise<StepResult | undefined> => {
    const branch = exchange.branchFor(other);
    return andThen(runAsOtherPath(branch, exchange, run), (ending) => {
      if (ending === undefined) exchange.branches = [...exchange.branches, branch];
      return ending && 'ignoredBy' in ending ? undefined : ending;
    });
  };
  return firstDefined(exchange.otherPaths, judge, undefined);
}

/** Runs the remaining steps for each other path. The application then gets the caller whom the page's own chain has accepted. */
export function finishOtherPaths(exchange: Exchange, run: RunSteps): MaybePromise<StepResult | undefined> {
  const finish = (branch: Exchange): MaybePromise<StepResult | undefined> =>
    andThen(runAsOtherPath(branch, exchange, run), (ending) => {
      if (ending) return ending;
      if (exchange.chain === undefined) Object.assign(exchange, { chain: branch.chain, match: branch.match });
      if (branch.otherPath?.isPage && !branch.principal.anonymous) exchange.principal = branch.principal;
      exchange.matches = [...exchange.matches, ...branch.matches];
      return undefined;
    });
  return firstDefined(exchange.branches, finish, undefined);
}

/** Both exchanges share one request, which shows the other path for as long as the steps run. */
function runAsOtherPath(branch: Exchange, exchange: Exchange, run: RunSteps): MaybePromise<StepResult | undefined> {
  const { request } = exchange;
  const { path, readings } = request;
  request.path = displayPath(branch.spellings[0]?.path ?? path);
  request.readings = branch.ownReadings;
  copySharedState(exchange, branch);
  return andThen(run(branch), (ending) => {
    branch.ownReadings = request.readings;
    Object.assign(request, { path, readings });
    copySharedState(branch, exchange);
    if (ending && !('ignoredBy' in ending)) {
      const { chain, match, matches, reading, principal, failures } = branch;
      Object.assign(exchange, { chain, match, matches, reading, principal, failures });
    }
    return ending;
  });
}

/** Copies the state that belongs to the request as a whole, whichever of its paths is being checked. */
function copySharedState(from: Exchange, to: Exchange): void {
  to.filtersRun = from.filtersRun;
  to.responseEdits = from.responseEdits;
  to.doneListeners = from.doneListeners;
  to.hasToken = from.hasToken;
  to.awaitsRoute = from.awaitsRoute;
  to.listUncertainty = from.listUncertainty;
}

/** The first step for another path: lists its readings, and passes over one that is not certain unless the policy names it. */
export function readOtherPath(branch: Exchange): Refusal | Ignored | undefined {
  const refusal = listReadings(branch.spellings, branch);
  if (refusal) return refusal;
  const { request, otherPath, dryRun } = branch;
  if (!otherPath?.isCertain && !request.readings.some((reading) => isNamedByPolicy(reading, branch))) return NOT_JUDGED;
  dryRun?.note('firewall', `also judged as ${request.path} (${branch.spellings[0]?.changes.join(', ')})`);
  return undefined;
}

/** Whether the policy sets this page apart: by a chain or rule that the request's own path escapes, or by an `except`. */
function isNamedByPolicy(page: Reading, { plan, request }: Exchange): boolean {
  const own = { ...page, ...pathIn(request.firstReading ?? page) };
  const hitsOf = (reading: Reading): (TableMatch<unknown> | undefined)[] => {
    const chain = plan.chains.find(request, reading);
    return [chain, chain?.value.rules.find(request, reading)];
  };
  const exceptions = [plan.ignore?.find(request, own), ...hitsOf(own)].flatMap(
    (hit) => hit?.clause.conditions?.except ?? [],
  );
  return (
    hitsOf(page).some((hit) => hit !== undefined && !clauseMatches(hit.clause, request, own)) ||
    exceptions.some((clause) => clauseMatches(clause, request, page))
  );
}

function pathIn({ path, folded }: Reading): Pick<Reading, 'path' | 'folded'> {
  return { path, folded };
}
