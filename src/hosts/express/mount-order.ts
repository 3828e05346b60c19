import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { emitWarning } from '../../gate/logger.js';
import { oncePer } from '../core/setup-checks.js';
import { type ExpressApp, endsWithGate, findRouterProblem } from './internals.js';
import type { ExpressRequest } from './mount.js';
import { gateMiddleware } from './routes.js';

const CHANNEL = 'http.server.response.finish';
/** More than one, since other servers of the process may answer first. */
const RESPONSES_TO_WATCH = 100;

let responsesLeft = 0;

const checkOrder = oncePer((app: ExpressApp): void => {
  // A gate at the end of a sub-application guards the later routes of its parent.
  if (app.parent || findRouterProblem(app) || !endsWithGate(app, gateMiddleware)) return;
  emitWarning(
    'The gate guards no route, because it is mounted after all routes of the Express application. ' +
      'Call app.use(protect(gate)) before you add the routes, and not in a .then callback.',
  );
});

function onResponse(message: unknown): void {
  if (--responsesLeft === 0) unsubscribe(CHANNEL, onResponse);
  const { app } = (message as { request: ExpressRequest }).request;
  if (typeof app === 'function') checkOrder(app);
}

/**
 * Warns, once for each application, of a gate that is mounted after all routes. No request may ever reach such a gate, so
 * the application is found through the process's next responses.
 */
export function watchMountOrder(): void {
  if (responsesLeft === 0) subscribe(CHANNEL, onResponse);
  responsesLeft = RESPONSES_TO_WATCH;
}
