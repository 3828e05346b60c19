import type { Served } from '../../contracts/decision.js';
import { edit } from '../../http/response-headers.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';

const HEADERS = [NO_STORE, edit('set', 'content-type', 'application/json')];

export function json(what: string, value: object, status = 200): Served {
  return { status, what, headers: HEADERS, body: JSON.stringify(value) };
}
