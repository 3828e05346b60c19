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
    // `default` does not apply to a redirect, which only an entry for its code or status changes.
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

/** The fields hold only the gate's own text and nothing from the request, so they need no escaping in any body. */
function fillTemplate(template: unknown, problem: Problem): unknown {
  if (template === '{status}') return problem.status;
  if (typeof template === 'string') return template.replace(FIELD, (_found, field: Field) => String(problem[field]));
  if (Array.isArray(template)) return template.map((item) => fillTemplate(item, problem));
  if (!isRecord(template)) return template;
  return Object.fromEntries(Object.entries(template).map(([key, item]) => [key, fillTemplate(item, problem)]));
}
