import { type Caller, type Explanation, explain } from '../decision/explain.js';
import { compilePlan, type Plan } from '../decision/plan.js';
import type { GateRequest } from '../decision/request-view.js';
import { many } from '../match/one-or-many.js';
import { impliedRoles } from '../policy/role-hierarchy.js';
import { SILENT } from './logger.js';
import { describeParts } from './parts.js';
import type { Policy } from './policy.js';

export type Explainer = (request: GateRequest, as?: Caller) => Explanation;

/** In no range that a policy would name, so it stands for some outside client. */
const SOME_CLIENT = '0.0.0.0';

/** Without a plan it compiles one that starts nothing. */
export function createExplainer(
  policy: Policy,
  plan: Plan = compilePlan(policy, describeParts(policy, SILENT)),
): Explainer {
  const implied = impliedRoles(policy.roleHierarchy);
  const listenPort = /\d+$/.exec(String(many(policy.gateway?.listen)[0]))?.[0];
  const port = listenPort === undefined ? undefined : Number(listenPort);
  return (request, as) => explain(plan, implied, asSent(request, port), as ?? undefined);
}

/** Fills in what a client that was given this URL would send. */
function asSent(request: GateRequest, listenPort: number | undefined): GateRequest {
  const [, scheme, authority] = /^(https?):\/\/([^/?#]*)/i.exec(request.url) ?? [];
  const secure = scheme?.toLowerCase() === 'https';
  const urlPort = /:(\d+)$/.exec(authority ?? '')?.[1];
  const hasHost = Object.keys(request.headers ?? {}).some((name) => name.toLowerCase() === 'host');
  const defaultPort = secure ? 443 : 80;
  return {
    method: request.method,
    url: request.url.replace(/[ \u00a0-\ud7ff\ue000-\u{10ffff}]/gu, encodeURIComponent),
    headers: hasHost ? request.headers : { ...request.headers, host: authority ?? 'localhost' },
    ip: request.ip ?? SOME_CLIENT,
    port: request.port ?? (urlPort ? Number(urlPort) : (listenPort ?? (scheme ? defaultPort : undefined))),
    secure: request.secure ?? secure,
  };
}
