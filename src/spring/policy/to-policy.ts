import type { CompiledPolicy } from '../../analysis/model/request-space.js';
import type { Matcher } from '../../match/matcher.js';
import type { PathSettings } from '../../match/readings.js';
import { compilePlan, type Mechanism } from '../../pipeline/plan.js';
import type { PolicyPath } from '../../policy/findings.js';
import { recordOrigin, type SourceFile } from '../../policy/positions.js';
import { cached } from '../../util/memoize.js';
import type { Place } from '../model.js';
import { isAll, type RequestSet } from './request-sets.js';
import { type Row, requestsIn } from './rows.js';
import type { Translation } from './translate.js';

/** Stands for every way to log in, custom filters included. */
export const MECHANISM = 'spring';

const NOTHING: Matcher = { except: '/**' };

function neverRuns(): never {
  throw new Error("A Spring application's policy is only analysed.");
}

const mechanism: Mechanism = { name: MECHANISM, credentialSources: [], authenticate: neverRuns, serve: neverRuns };

function toMatcher(requests: RequestSet): Matcher {
  return requests.length === 0 ? NOTHING : requests.map((entry) => (isAll([entry]) ? { path: '/**' } : entry));
}

export function rowAt({ ignored, chains }: Translation, path: PolicyPath): Row | undefined {
  const [section, index, , rule] = path as [string, number, string?, number?];
  if (section === 'ignore') return ignored.flatMap((row) => requestsIn(row).map(() => row))[index];
  return rule === undefined ? undefined : chains[index]?.rows[rule];
}

/** The policy, with each row at its index and its own line. `adjust` lets a command see some rows differently. */
export function toPolicy(
  translation: Translation,
  adjust: (row: Row) => Row = (row) => row,
  paths: PathSettings = { case: 'sensitive', trailingSlash: 'significant' },
): CompiledPolicy {
  const { code, xml } = translation.project;
  const files = new Map<string, SourceFile>();
  const at = <Value extends object>({ file: name, line }: Place, value: Value): Value => {
    const text = (): string => [...code, ...xml].find(({ file }) => file === name)?.text ?? '';
    recordOrigin(value, { file: cached(files, name, () => ({ name, folder: '', lines: text().split('\n') })), line });
    return value;
  };
  const policy: CompiledPolicy['policy'] = {
    paths,
    mechanisms: { [MECHANISM]: { type: 'custom' } },
    ignore: translation.ignored.flatMap((row) =>
      requestsIn(row).map((entry) => at(row.place, isAll([entry]) ? { path: '/**' } : { ...entry })),
    ),
    chains: translation.chains.map(({ name, place, chain, requests, rows }) =>
      at(place, {
        name,
        ...(!isAll(requests) && { match: toMatcher(requests) }),
        authenticate: MECHANISM,
        csrf: chain !== undefined && chain.hasCsrf !== false,
        rules: rows.map(adjust).map((row) => at(row.place, { match: toMatcher(requestsIn(row)), access: row.access })),
      }),
    ),
  };
  const plan = compilePlan(policy, {
    lists: new Map(),
    filters: new Map(),
    mechanisms: new Map([[MECHANISM, mechanism]]),
  });
  return { policy, plan: { ...plan, firewall: { ...plan.firewall, skipsOtherPaths: true } } };
}
