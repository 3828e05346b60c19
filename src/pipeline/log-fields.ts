import type { DecisionEvent } from '../contracts/decision.js';

/** The fields of an event's log line. Empty ones are left out, and so are claims, which are personal data. */
export function logFields({ principal, failures, ...event }: DecisionEvent): Record<string, unknown> {
  const fields = {
    ...event,
    user: principal.name,
    actor: principal.actor,
    via: principal.via,
    failures: failures.length > 0 && !event.reason ? failures : null,
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null && value !== undefined));
}

/** Masks `;` parameters, which often hold a session id, and a fragment, which may hold a token. */
export function loggablePath(path: string): string {
  return path.replace(/#.*/s, '#…').replace(/(;|%3b)[^/]*/gi, '$1…');
}
