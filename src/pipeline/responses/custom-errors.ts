import type { Problem } from '../../policy/refusal-codes.js';
import type { ChainConfig, ErrorFunction } from '../../policy/schema/chain.js';
import { isRecord } from '../../util/is-record.js';

const FIELD = /\{(status|code|title|detail)\}/g;

type Field = 'status' | 'code' | 'title' | 'detail';

/** A chain's `errors`, as one function whichever way it was written. */
export function compileErrors(config: ChainConfig['errors']): ErrorFunction | undefined {
  if (typeof config !== 'object') return config;
  const responses = new Map(Object.entries(config));
  return (problem) => {
    // A redirect is no error: only an entry that names it changes it.
    const response =
      responses.get(problem.code) ??
      responses.get(String(problem.status)) ??
      (problem.status >= 400 ? responses.get('default') : undefined);
    return (
      response && {
        ...response,
        body: fillTemplate(response.body, { ...problem, status: response.status ?? problem.status }),
      }
    );
  };
}

/** The fields hold the gate's own words and nothing of the request, so they are safe in any kind of body. */
function fillTemplate(template: unknown, problem: Problem): unknown {
  if (template === '{status}') return problem.status;
  if (typeof template === 'string') return template.replace(FIELD, (_found, field: Field) => String(problem[field]));
  if (Array.isArray(template)) return template.map((item) => fillTemplate(item, problem));
  if (!isRecord(template)) return template;
  return Object.fromEntries(Object.entries(template).map(([key, item]) => [key, fillTemplate(item, problem)]));
}
