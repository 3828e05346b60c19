import type { DecisionEvent } from '../contracts/decision.js';

/** The `msg` of the log line for a request that goes on only because of report mode. `gatechain report` looks for it. */
export const WOULD_REFUSE_MESSAGE = 'would refuse';

/** The `msg` of the second log line for such a request, which has the status of the application's response. */
export const ANSWERED_MESSAGE = 'answered';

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

/** The fields of the refusal that report mode did not carry out, and what `gatechain report` needs to know of the caller. */
export function wouldRefuseFields({ wouldRefuse, ...event }: DecisionEvent, stack?: string): Record<string, unknown> {
  const { principal, failures } = event;
  return {
    ...logFields({ ...event, ...wouldRefuse }),
    ...(principal.roles.length > 0 && { roles: principal.roles }),
    ...(failures.length > 0 && { failures }),
    ...(stack && { stack }),
  };
}

/** Masks `;` parameters, which often hold a session id, and a fragment, which may hold a token. */
export function loggablePath(path: string): string {
  return path.replace(/#.*/s, '#…').replace(/(;|%3b)[^/]*/gi, '$1…');
}
