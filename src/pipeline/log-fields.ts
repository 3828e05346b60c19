import type { DecisionEvent } from '../contracts/decision.js';

/** An event as one log line: the caller by name alone, since claims are personal, and no empty fields. */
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

/** What follows a semicolon is often a session id, and a fragment may hold a token. */
export function loggablePath(path: string): string {
  return path.replace(/#.*/s, '#…').replace(/(;|%3b)[^/]*/gi, '$1…');
}
