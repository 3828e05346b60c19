import { readFields, textIn } from '../../decision/body.js';
import type { Refusal, Served } from '../../decision/decision.js';
import { NO_STORE } from '../../decision/own-cookies.js';
import type { MechanismExchange } from '../../decision/parts.js';
import type { RequestView } from '../../decision/request-view.js';
import { localUrl, refererOf } from '../../session/return-url.js';
import type { Session } from '../../session/sessions.js';
import { sessionIdOf } from './authenticate.js';
import type { Form } from './form.js';
import { logoutPage, pageHeaders } from './pages.js';
import { isOwnUrl, isScript, pageToken, seeOther, tokenFault } from './replies.js';

/** A link cannot log anyone out, so it leads to a button. */
export function showLogout(form: Form, exchange: MechanismExchange): Served {
  const { request } = exchange;
  const body = logoutPage(form, {
    token: pageToken(form, exchange),
    next: localUrl(request.query.get('next')) ?? refererOf(request),
  });
  return { status: 200, what: 'the logout page', headers: pageHeaders(form), body };
}

/** Ends the session and the remembered login that the request has, whichever mechanism made them. */
export async function endLogins(
  form: Form,
  request: RequestView,
): Promise<Pick<Session, 'via' | 'account' | 'actingAs'> | undefined> {
  const { sessions, memory } = form;
  const found = await sessions.find(sessionIdOf(form, request));
  const recalled = request.own.sessionHeader ? undefined : await memory.recall(request.own.remember);
  if (recalled) await sessions.endSeries(recalled.key, recalled.series.owner);
  if (found) await sessions.end(found);
  return found?.session ?? recalled?.series.data;
}

export async function logOut(form: Form, exchange: MechanismExchange): Promise<Refusal | Served> {
  const { request } = exchange;
  const { context, cookies } = form;
  // An odd body is no reason to leave someone logged in.
  const read = await readFields(exchange);
  const fields = 'code' in read ? new Map() : read;
  const fault = tokenFault(form, fields, exchange);
  if (fault) return fault;

  const ended = await endLogins(form, request);
  if (ended) {
    const { account, actingAs, via } = ended;
    const principal = context.principal((actingAs ?? account).user, actingAs && account.user.name);
    context.emit('logout', { principal: Object.freeze({ ...principal, via }), ip: request.ip ?? null });
  }
  if (!request.own.sessionHeader) exchange.editResponse(cookies.clear(request, 'session', 'remember', 'next'));
  if (isScript(request) || request.own.sessionHeader) return { status: 204, what: 'a logout', headers: [NO_STORE] };

  const url = localUrl(textIn(fields, 'next')) ?? localUrl(request.query.get('next')) ?? refererOf(request);
  const stays = url !== undefined && !isOwnUrl(form, url) && (await isOpen(form, url, request));
  return seeOther('a logout', stays ? url : (form.config.afterLogout ?? `${form.page}?loggedOut`));
}

function isOpen({ context }: Form, url: string, { authority, ip, port, secure }: RequestView): Promise<boolean> {
  return context.isOpen({
    method: 'GET',
    url: url.replace(/#.*/, ''),
    headers: { host: authority, accept: 'text/html' },
    ip,
    port,
    secure,
  });
}
