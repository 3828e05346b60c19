import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Login } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { preferredMediaType } from '../../http/accept.js';
import { CONTROL_CHARACTER } from '../../match/characters.js';
import { badBody, type Fields, readFields, textField } from '../../pipeline/body-fields.js';
import { unavailableRefusal } from '../../pipeline/responses/refusals.js';
import { localUrl, returnUrl, withQuery } from '../../session/return-url.js';
import { messageOf } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { pageHeaders } from '../browser/pages.js';
import { isOwnUrl, isScript, pageToken, tokenFault } from '../browser/responses.js';
import { startSession } from '../browser/start-session.js';
import { passwordRefusal } from '../shared/accounts.js';
import { sessionChallenge } from '../shared/challenges.js';
import { jsonResponse } from '../shared/json-response.js';
import type { Form } from './form.js';
import { loginPage } from './page.js';

export function showLogin(form: Form, exchange: MechanismExchange): EndpointResponse {
  const { query, headers } = exchange.request;
  const token = pageToken(form, exchange);
  if (preferredMediaType(headers) === 'application/json')
    return jsonResponse('the CSRF token', { csrfToken: token ?? null });
  const body = loginPage(form, exchange.providers, {
    token,
    next: localUrl(query.get('next')),
    isLoggedOut: query.has('loggedOut'),
  });
  return { status: 200, what: 'the login page', headers: pageHeaders(form), body };
}

export async function logIn(form: Form, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const login = loginIn(fields, form);
  if ('code' in login) return login;
  const result = tokenFault(form, fields, exchange) ?? (await attempt(form, login, fields, exchange).catch(orOutage));
  return 'code' in result && !isScript(exchange.request) ? backToPage(form, result, login, fields, exchange) : result;
}

function orOutage(error: unknown): Refusal {
  if (error instanceof UnavailableError) return unavailableRefusal(messageOf(error));
  throw error;
}

function loginIn(fields: Fields, form: Form): Login | Refusal {
  const { username, password } = form.fields;
  const wanted = [{ name: username, required: true }, { name: password, required: true }, ...form.extraFields];
  const lacking = wanted.find(
    ({ name, required }) => (required || fields.has(name)) && textField(fields, name) === undefined,
  );
  if (lacking) return badBody(`needs the field ${lacking.name}, once and as text`);
  const extra = form.extraFields.flatMap(({ name }) =>
    fields.has(name) ? [[name, textField(fields, name) as string] as const] : [],
  );
  const empty = form.extraFields.find(({ name, required }) => required && fields.get(name) === '');
  if (empty) return badBody(`needs a value for the field ${empty.name}`);
  const odd = extra.find(([, value]) => value.length > 1024 || CONTROL_CHARACTER.test(value));
  if (odd) return badBody(`has a field ${odd[0]} that is too long, or holds a control character`);
  return {
    username: textField(fields, username) as string,
    password: textField(fields, password) as string,
    fields: Object.fromEntries(extra),
  };
}

async function attempt(
  form: Form,
  login: Login,
  fields: Fields,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const checked = await form.accounts.check(login, request.ip);
  if (checked.kind !== 'accepted') return passwordRefusal(checked, sessionChallenge(form.context.name, form.loginPath));
  return startSession(
    form,
    checked.principal,
    {
      remembered: false,
      isTicked: form.config.rememberMe ? isTicked(form, fields) : undefined,
      next: nextOf(form, fields, request),
    },
    exchange,
  );
}

function isTicked(form: Form, fields: Fields): boolean {
  const value = fields.get(form.fields.remember);
  return typeof value !== 'object' && /^(on|true|yes|1)$/i.test(String(value));
}

function nextOf(form: Form, fields: Fields, request: RequestView): string | undefined {
  const next = returnUrl(textField(fields, 'next'), form.context.name, request);
  return next === undefined || isOwnUrl(form, next) ? undefined : next;
}

/** A person gets the form again. It is still a refusal, for the log and the listeners. */
function backToPage(form: Form, refusal: Refusal, login: Login, fields: Fields, exchange: MechanismExchange): Refusal {
  const next = nextOf(form, fields, exchange.request);
  const ownPage = form.config.failurePage ?? (form.isOwnPage ? form.page : undefined);
  if (ownPage !== undefined) {
    const location = withQuery(ownPage, { error: refusal.code, next });
    return { code: refusal.code, reason: refusal.reason, response: { status: 303, headers: { location }, body: '' } };
  }
  const body = loginPage(form, exchange.providers, {
    token: pageToken(form, exchange),
    next,
    refusal,
    login,
    isTicked: isTicked(form, fields),
  });
  return { ...refusal, headers: [...(refusal.headers ?? []), ...pageHeaders(form)], response: { body } };
}
