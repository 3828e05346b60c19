import type { AssumeMatch } from '../../match/matcher.js';
import { type Caller, type Explanation, explain } from '../../pipeline/explain.js';
import type { ExampleRequest } from '../../policy/findings.js';
import { valueAsWritten } from '../../policy/positions.js';
import { valueIn, type Witness } from '../solver/logic.js';
import type { GrantList } from './callers.js';
import { modeOf, toTarget } from './paths.js';
import type { PolicyModel } from './policy-model.js';

/** A witness as a request and a caller, with the result of the real decision function for them. */
export interface Replay {
  /** The request with secrets replaced by their placeholders, for printing. */
  readonly example: ExampleRequest;
  /** The request as it was replayed, secrets included. */
  readonly sent: ExampleRequest;
  readonly as: Caller | undefined;
  readonly result: Explanation;
  /** The result under the policy's own modes. `result`, like the model, disregards report mode. */
  readonly actual: Explanation;
  /** Whether the result depends on an assumed answer of a function. */
  readonly assumed: boolean;
}

const MAX_REPAIRS = 16;

export function isAdmitted({ outcome }: Explanation): boolean {
  return outcome === 'allow' || outcome === 'ignore';
}

/** Replays a witness. HTTPS and required headers are added to the example, so that it reaches its rule. */
export function replay(
  model: PolicyModel,
  witness: Witness,
  start: ExampleRequest = toExample(model, witness),
  maxRepairs = MAX_REPAIRS,
): Replay {
  const as = toCaller(model, witness);
  const translated = model.compiled.dialect?.explain(start, as);
  if (translated) {
    // There, an endpoint is a rule that admits anyone.
    const result: Explanation = translated.outcome === 'endpoint' ? { ...translated, outcome: 'allow' } : translated;
    return { example: start, sent: start, as, result, actual: translated, assumed: result.outcome === 'depends' };
  }
  let example = start;
  for (let repairs = 0; ; repairs++) {
    let assumed = false;
    const assume: AssumeMatch = (conditions, reading) => {
      assumed = true;
      return model.space.unknowns.assumedTest(witness, conditions, modeOf(reading));
    };
    const result = explain(model.compiled.plan, example, as, { assume, enforces: true });
    const repaired = repairs < maxRepairs ? repair(model, example, result) : undefined;
    if (repaired === undefined)
      return {
        example: withoutSecrets(model, example),
        sent: example,
        as,
        result,
        actual: model.hasReportMode ? explain(model.compiled.plan, example, as, { assume }) : result,
        assumed: assumed || result.outcome === 'depends',
      };
    example = repaired;
  }
}

export function withoutSecrets({ compiled }: PolicyModel, example: ExampleRequest): ExampleRequest {
  const headers = Object.entries(example.headers).map(([name, value]) => [
    name,
    valueAsWritten(compiled.policy, value),
  ]);
  const url = example.url.replace(/(?<=[?&][^=&]*=)[^&]+/g, (encoded) => {
    const value = new URLSearchParams(`=${encoded}`).get('') ?? '';
    return valueAsWritten(compiled.policy, value) === value ? encoded : valueAsWritten(compiled.policy, value);
  });
  return { ...example, url, headers: Object.fromEntries(headers) };
}

function repair(
  model: PolicyModel,
  example: ExampleRequest,
  { code, chain, filters }: Explanation,
): ExampleRequest | undefined {
  if (code === 'https_required')
    return { ...example, url: `https://${example.headers.host ?? 'localhost'}${example.url}` };
  if (code !== 'header_required') return undefined;
  const { before = [], after = [] } = model.chains.find((chainModel) => chainModel.chain?.name === chain)?.chain ?? {};
  const required = [...before, ...after].find(({ name }) => name === filters.at(-1))?.headers.requires;
  if (required === undefined || required.name in example.headers) return undefined;
  return { ...example, headers: { ...example.headers, [required.name]: required.value } };
}

export function toExample({ space: { requests } }: PolicyModel, witness: Witness): ExampleRequest {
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

export function toCaller({ space: { callers }, mechanismRefs }: PolicyModel, witness: Witness): Caller | undefined {
  const mechanismRef = mechanismRefs.find(({ id }) => id === valueIn(witness, callers.via));
  if (mechanismRef === undefined) return undefined;
  const granted = (list: GrantList): Caller => {
    const names = [...witness].flatMap(([dimension, name]) =>
      name !== undefined && callers.grants[list].get(name) === dimension ? [name] : [],
    );
    return names.length > 0 ? { [list]: names } : {};
  };
  const loggedInAgo = valueIn(witness, callers.loggedInAgo);
  return {
    via: mechanismRef.name,
    ...granted('roles'),
    ...granted('authorities'),
    ...granted('scopes'),
    ...(valueIn(witness, callers.kind) === 'client' && { kind: 'client' }),
    ...(valueIn(witness, callers.remembered) !== undefined && { remembered: true }),
    ...(valueIn(witness, callers.factors) !== undefined && { factors: 2 }),
    ...(loggedInAgo !== undefined && { loggedInAgo }),
  };
}
