import type { Refusal } from '../../contracts/decision.js';
import { edit } from '../../http/response-headers.js';

// The refusals that may go away by themselves.

export function outage(reason: string): Refusal {
  return { code: 'unavailable', reason, headers: [edit('set', 'retry-after', '5')] };
}

export function throttled(reason: string, seconds: number): Refusal {
  return { code: 'too_many_attempts', reason, headers: [edit('set', 'retry-after', String(seconds))] };
}

export function secondsUntil(time: number): number {
  return Math.max(Math.ceil((time - Date.now()) / 1000), 1);
}
