import type { Served } from '../decision/decision.js';
import { NO_STORE } from '../decision/own-cookies.js';
import { edit } from '../decision/response-headers.js';

const HEADERS = [NO_STORE, edit('set', 'content-type', 'application/json')];

export function json(what: string, value: object, status = 200): Served {
  return { status, what, headers: HEADERS, body: JSON.stringify(value) };
}
