import { type Caller, type Explanation, explain } from '../../pipeline/explain.js';
import type { Example } from '../../policy/findings.js';
import { asWritten } from '../../policy/positions.js';
import { valueIn, type Witness } from '../solver/logic.js';
import type { GrantList } from './callers.js';
import type { Model } from './model.js';
import { modeOf, toTarget } from './paths.js';

/** A witness as a request and a caller, with what the real decision function makes of them. */
export interface Replay {
  /** For printing. */
  readonly example: Example;
  /** What was replayed, secrets included. */
  readonly sent: Example;
  readonly as: Caller | undefined;
  readonly result: Explanation;
  /** Whether the result rests on what a function was assumed to answer. */
  readonly assumed: boolean;
}

const MAX_REPAIRS = 16;

export function getsIn({ outcome }: Explanation): boolean {
  return outcome === 'allow' || outcome === 'ignore';
}

/** Replays a witness. The example gains the scheme and the headers without which it would stop short of its rule. */
export function replay(
  model: Model,
  witness: Witness,
  start: Example = toExample(model, witness),
  maxRepairs = MAX_REPAIRS,
): Replay {
  const as = toCaller(model, witness);
  let example = start;
  for (let repairs = 0; ; repairs++) {
    let assumed = false;
    const result = explain(model.subject.plan, example, as, (conditions, reading) => {
      assumed = true;
      return model.space.unknowns.assumedTest(witness, conditions, modeOf(reading));
    });
    const repaired = repairs < maxRepairs ? repair(model, example, result) : undefined;
    if (repaired === undefined)
      return {
        example: withoutSecrets(model, example),
        sent: example,
        as,
        result,
        assumed: assumed || result.outcome === 'depends',
      };
    example = repaired;
  }
}

export function withoutSecrets({ subject }: Model, example: Example): Example {
  const headers = Object.entries(example.headers).map(([name, value]) => [name, asWritten(subject.policy, value)]);
  const url = example.url.replace(/(?<=[?&][^=&]*=)[^&]+/g, (encoded) => {
    const value = new URLSearchParams(`=${encoded}`).get('') ?? '';
    return asWritten(subject.policy, value) === value ? encoded : asWritten(subject.policy, value);
  });
  return { ...example, url, headers: Object.fromEntries(headers) };
}

function repair(model: Model, example: Example, { code, chain, filters }: Explanation): Example | undefined {
  if (code === 'https_required')
    return { ...example, url: `https://${example.headers.host ?? 'localhost'}${example.url}` };
  if (code !== 'header_required') return undefined;
  const { before = [], after = [] } = model.chains.find((area) => area.chain?.name === chain)?.chain ?? {};
  const required = [...before, ...after].find(({ name }) => name === filters.at(-1))?.headers.requires;
  if (required === undefined || required.name in example.headers) return undefined;
  return { ...example, headers: { ...example.headers, [required.name]: required.value } };
}

export function toExample({ space: { requests } }: Model, witness: Witness): Example {
  const { method, paths, host, accept, ip, port } = requests;
  const present = (named: Iterable<readonly [string, typeof host]>): [string, string][] =>
    [...named].flatMap(([name, dimension]) => {
      const value = valueIn(witness, dimension);
      return value === dimension.usual || value === undefined ? [] : [[name, value]];
    });
  const query = new URLSearchParams(present(requests.query)).toString();
  return {
    method: valueIn(witness, method) as string,
    url: toTarget(valueIn(witness, paths.dimension) as string) + (query && `?${query}`),
    headers: Object.fromEntries(present([['host', host], ['accept', accept], ...requests.headers])),
    ...(ip && { ip: valueIn(witness, ip) as string }),
    ...(port && { port: Number(valueIn(witness, port)) }),
  };
}

export function toCaller({ space: { callers }, entrances }: Model, witness: Witness): Caller | undefined {
  const entrance = entrances.find(({ id }) => id === valueIn(witness, callers.via));
  if (entrance === undefined) return undefined;
  const granted = (list: GrantList): Caller => {
    const names = [...witness].flatMap(([dimension, name]) =>
      name !== undefined && callers.grants[list].get(name) === dimension ? [name] : [],
    );
    return names.length > 0 ? { [list]: names } : {};
  };
  return {
    via: entrance.name,
    ...granted('roles'),
    ...granted('authorities'),
    ...granted('scopes'),
    ...(valueIn(witness, callers.kind) === 'client' && { kind: 'client' }),
    ...(valueIn(witness, callers.remembered) !== undefined && { remembered: true }),
  };
}
