import type { Refusal } from '../../contracts/decision.js';
import { imageSources, pagesOfDataRoute } from '../../http/data-routes.js';
import { originForm, searchOf } from '../../http/target.js';
import { DOT_SEGMENT, MAX_READ_CHARACTERS } from '../../match/firewall.js';
import type { Spelling } from '../../match/readings.js';
import type { Exchange, OtherPath } from '../exchange.js';
import { inspectPathUnderPolicy } from '../readings.js';
import { badPath, badRequest } from '../responses/refusals.js';

const MAX_OTHER_PATHS = 32;
const NESTED_DATA_ROUTE = /\/_next\/data\//i;
const NONE: readonly never[] = [];

/**
 * Sets `exchange.otherPaths`: the pages behind a data route, a Next.js image's source, the paths that the host names,
 * and a `Destination`.
 */
export function findOtherPaths(exchange: Exchange): Refusal | undefined {
  const { request, spellings, plan } = exchange;
  if (plan.firewall.skipsOtherPaths) return undefined;
  const search = searchOf(request.url);
  for (const { path, changes, keepsEscapes } of spellings) {
    for (const { path: page, form, isCertain } of pagesOfDataRoute(path, search)) {
      if (DOT_SEGMENT.test(page)) return badPath(`The path holds a dot segment (. or ..) once read as a ${form}.`);
      // Next.js unwraps a data route in its router, and again when it renders.
      if (form === 'Next.js data route' && NESTED_DATA_ROUTE.test(page))
        return badPath('The path holds one Next.js data route inside another.');
      addOtherPath(
        { spellings: [{ path: page, changes: [...changes, form], keepsEscapes }], isCertain, isPage: true },
        exchange,
      );
    }
  }
  for (const source of imageSources(request.path, search)) {
    const refusal = addRawPath(source, 'source of a Next.js image', false, exchange);
    if (refusal) return refusal;
  }
  for (const { path, form, isCertain } of exchange.host?.otherPaths ?? NONE) {
    const refusal = addRawPath(path, form, isCertain, exchange);
    if (refusal) return refusal;
  }
  const refusal = request.method === 'MOVE' || request.method === 'COPY' ? addDestination(exchange) : undefined;
  return refusal ?? checkTotalSize(exchange.otherPaths);
}

/**
 * RFC 4918 §10.3. Servers disagree on a relative `Destination`, on `//host`, and on what follows a `?`, so those are
 * refused. Most servers ignore its host.
 */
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
  const spellings = inspection.spellings.map(
    (spelling): Spelling => ({ ...spelling, changes: [form, ...spelling.changes] }),
  );
  addOtherPath({ spellings, isCertain, isPage: false }, exchange);
  return undefined;
}

function addOtherPath(other: OtherPath, exchange: Exchange): void {
  const isKnown = ({ spellings, isCertain, isPage }: OtherPath): boolean =>
    isPage && other.isPage && spellings[0]?.path === other.spellings[0]?.path && (isCertain || !other.isCertain);
  if (exchange.otherPaths.length <= MAX_OTHER_PATHS && !exchange.otherPaths.some(isKnown))
    exchange.otherPaths = [...exchange.otherPaths, other];
}

function checkTotalSize(otherPaths: readonly OtherPath[]): Refusal | undefined {
  if (otherPaths.length === 0) return undefined;
  const length = otherPaths.flatMap(({ spellings }) => spellings).reduce((sum, { path }) => sum + path.length, 0);
  return otherPaths.length > MAX_OTHER_PATHS || length > MAX_READ_CHARACTERS / 4
    ? badPath('The request stands for more paths than can be checked.')
    : undefined;
}
