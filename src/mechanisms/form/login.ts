import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Login } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { preferredMediaType } from '../../http/accept.js';
import { type Fields, textField } from '../../http/body.js';
import { CONTROL_CHARACTER } from '../../match/characters.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import { unavailableRefusal } from '../../pipeline/responses/refusals.js';
import { localUrl, returnUrl, withQuery } from '../../session/return-url.js';
import { messageOf } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { pageHeaders } from '../browser/pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest, isLoginFlowUrl } from '../browser/responses.js';
import { startSession } from '../browser/start-session.js';
import { sessionChallenge } from '../shared/challenges.js';
import { jsonResponse } from '../shared/json-response.js';
import { passwordRefusal } from '../shared/password-login.js';
import { loginPage } from './login-page.js';
import type { RunningForm } from './running-form.js';

export function showLogin(form: RunningForm, exchange: MechanismExchange): EndpointResponse {
  const { query, headers } = exchange.request;
  const token = csrfTokenForPage(form, exchange);
  if (preferredMediaType(headers) === 'application/json')
    return jsonResponse('the CSRF token', { csrfToken: token ?? null });
  const body = loginPage(form, exchange.providers, {
    token,
    next: localUrl(query.get('next')),
    isLoggedOut: query.has('loggedOut'),
  });
  return { status: 200, description: 'the login page', headers: pageHeaders(form), body };
}

export async function logIn(form: RunningForm, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const login = parseLogin(fields, form);
  if ('code' in login) return login;
  const result =
    checkCsrfToken(form, fields, exchange) ??
    (await verifyAndStartSession(form, login, fields, exchange).catch(refuseIfUnavailable));
  return 'code' in result && !isApiRequest(exchange.request)
    ? withLoginPage(form, result, login, fields, exchange)
    : result;
}

function refuseIfUnavailable(error: unknown): Refusal {
  if (error instanceof UnavailableError) return unavailableRefusal(messageOf(error));
  throw error;
}

function parseLogin(fields: Fields, form: RunningForm): Login | Refusal {
  const { username, password } = form.fields;
  const expectedFields = [{ name: username, required: true }, { name: password, required: true }, ...form.extraFields];
  const missingField = expectedFields.find(
    ({ name, required }) => (required || fields.has(name)) && textField(fields, name) === undefined,
  );
  if (missingField) return badBody(`needs the field ${missingField.name}, once and as text`);
  const extraValues = form.extraFields.flatMap(({ name }) =>
    fields.has(name) ? [[name, textField(fields, name) as string] as const] : [],
  );
  const emptyField = form.extraFields.find(({ name, required }) => required && fields.get(name) === '');
  if (emptyField) return badBody(`needs a value for the field ${emptyField.name}`);
  const invalidField = extraValues.find(([, value]) => value.length > 1024 || CONTROL_CHARACTER.test(value));
  if (invalidField) return badBody(`has a field ${invalidField[0]} that is too long, or holds a control character`);
  return {
    username: textField(fields, username) as string,
    password: textField(fields, password) as string,
    fields: Object.fromEntries(extraValues),
  };
}

async function verifyAndStartSession(
  form: RunningForm,
  login: Login,
  fields: Fields,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const attempt = await form.accounts.checkPassword(login, request.ip);
  if (attempt.kind !== 'accepted') return passwordRefusal(attempt, sessionChallenge(form.context.name, form.loginPath));
  return startSession(
    form,
    attempt.principal,
    {
      remembered: false,
      isRememberChecked: form.config.rememberMe ? isRememberChecked(form, fields) : undefined,
      next: returnUrlOf(form, fields, request),
    },
    exchange,
  );
}

function isRememberChecked(form: RunningForm, fields: Fields): boolean {
  const value = fields.get(form.fields.remember);
  return typeof value !== 'object' && /^(on|true|yes|1)$/i.test(String(value));
}

function returnUrlOf(form: RunningForm, fields: Fields, request: RequestView): string | undefined {
  const next = returnUrl(textField(fields, 'next'), form.context.name, request);
  return next === undefined || isLoginFlowUrl(form, next) ? undefined : next;
}

/**
 * Shows a browser the login form again. The result stays a refusal, so that the log and event listeners see the
 * failure.
 */
function withLoginPage(
  form: RunningForm,
  refusal: Refusal,
  login: Login,
  fields: Fields,
  exchange: MechanismExchange,
): Refusal {
  const next = returnUrlOf(form, fields, exchange.request);
  const customPage = form.config.failurePage ?? (form.hasCustomPage ? form.pagePath : undefined);
  if (customPage !== undefined) {
    const location = withQuery(customPage, { error: refusal.code, next });
    return { code: refusal.code, reason: refusal.reason, response: { status: 303, headers: { location }, body: '' } };
  }
  const body = loginPage(form, exchange.providers, {
    token: csrfTokenForPage(form, exchange),
    next,
    refusal,
    login,
    isRememberChecked: isRememberChecked(form, fields),
  });
  return { ...refusal, headers: [...(refusal.headers ?? []), ...pageHeaders(form)], response: { body } };
}
