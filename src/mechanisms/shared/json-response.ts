import type { EndpointResponse } from '../../contracts/decision.js';
import { headerEdit } from '../../http/response-headers.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';

const HEADERS = [NO_STORE, headerEdit('set', 'content-type', 'application/json')];

export function jsonResponse(description: string, value: object, status = 200): EndpointResponse {
  return { status, description, headers: HEADERS, body: JSON.stringify(value) };
}
