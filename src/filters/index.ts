import { custom } from './custom.js';
import { requestHeaders, responseHeaders } from './headers.js';
import { log } from './log.js';
import { middleware } from './middleware.js';
import { rateLimit } from './rate-limit.js';
import { requireHeader } from './require-header.js';

/** Every filter, by its `type`. */
export const filterTypes = { log, requireHeader, requestHeaders, responseHeaders, rateLimit, middleware, custom };
