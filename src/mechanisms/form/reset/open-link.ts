import type { EndpointResponse, Refusal } from '../../../contracts/decision.js';
import type { Account } from '../../../contracts/directory.js';
import type { MechanismExchange } from '../../../contracts/mechanism.js';
import { type Fields, textField } from '../../../http/body.js';
import { headerEdit } from '../../../http/response-headers.js';
import { readFields } from '../../../pipeline/body-fields.js';
import { CSRF_TOKEN_FIELD } from '../../../pipeline/csrf-tokens.js';
import { formStart } from '../../../pipeline/responses/pages.js';
import { TEXTS } from '../../../policy/page-texts.js';
import { type FoundLink, findResetLink } from '../../../session/reset-links.js';
import { pageResponse, withPage } from '../../browser/pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest, seeOther } from '../../browser/responses.js';
import { jsonResponse } from '../../shared/json-response.js';
import {
  endAccessByOldPassword,
  hiddenUsername,
  newPasswordFields,
  pageWithProblem,
  readNewPassword,
  weakPassword,
} from '../new-password.js';
import type { RunningForm } from '../running-form.js';
import { type ResetMailer, recipientOf } from './mailer.js';
import { requestPage } from './request-link.js';

const LINK_ENDED: Refusal = {
  code: 'forbidden',
  reason: 'the reset link is unknown, used, replaced or expired, or its user has changed',
  detail: TEXTS.resetExpired,
};
// Keeps the code out of `Referer`. Under `no-referrer`, a browser would post with `Origin: null`, which fails the CSRF check.
const ONLY_ORIGIN_AS_REFERER = headerEdit('set', 'referrer-policy', 'strict-origin');

/** A GET only shows the form, since mail scanners open links. A POST sets the password and uses the link up. */
export async function openLink(
  form: RunningForm,
  { ttlMs }: ResetMailer,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  exchange.editResponse([ONLY_ORIGIN_AS_REFERER]);
  const fields = request.method === 'POST' ? await readFields(exchange) : undefined;
  if (fields && 'code' in fields) return fields;
  const code = (fields ? textField(fields, 'code') : request.query.get('code')) ?? '';
  const link = await findResetLink(form.store, code, ttlMs);
  const found = link?.via === form.context.name ? await form.accounts.findForReset(link.login) : undefined;
  const ended = (): Refusal =>
    isApiRequest(request) ? LINK_ENDED : withPage(form, LINK_ENDED, requestPage(form, LINK_ENDED, exchange), request);
  if (!link || !found || recipientOf(found) !== link.recipient) return ended();

  const result =
    fields && (checkCsrfToken(form, fields, exchange) ?? (await reset(form, link, found.account, fields, exchange)));
  if (result === LINK_ENDED) return ended();
  if (result && (!('code' in result) || isApiRequest(request))) return result;
  const { name } = found.account.user;
  const token = csrfTokenForPage(form, exchange);
  if (isApiRequest(request)) return jsonResponse('a reset link', { name, csrfToken: token ?? null });
  const page = pageWithProblem(form, 'resetPassword', result, [
    `<p>${form.pages.html('choosePassword', { name })}</p>`,
    formStart(request.publicUrl(request.path), { [CSRF_TOKEN_FIELD]: token, code }),
    hiddenUsername(name),
    ...newPasswordFields(form, true),
    `<button type="submit">${form.pages.html('changePassword')}</button>\n</form>`,
  ]);
  return result ? withPage(form, result, page, request) : pageResponse(form, 'a reset link', page, request);
}

/** Starts no session: the user logs in as usual, with any second factor. */
async function reset(
  form: RunningForm,
  link: FoundLink,
  account: Account,
  fields: Fields,
  { request }: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { name } = account.user;
  const password = readNewPassword(form, fields, name);
  if (typeof password !== 'string') return password;
  if (!(await link.use())) return LINK_ENDED;
  const changed = await form.accounts.setPassword(account, password).catch(async (error: unknown) => {
    // The password may have been set all the same, so the link stays used and the logins end.
    await endAccessByOldPassword(form, account);
    throw error;
  });
  if (changed === undefined) {
    await link.restore();
    return weakPassword(form, 'passwordRefused');
  }
  form.context.emitAccountEvent({ change: 'passwordReset', user: name, ip: request.ip ?? null });
  await endAccessByOldPassword(form, account);
  // Someone who has forgotten their password has often used up their attempts.
  for (const username of new Set([link.login, name])) await form.accounts.forgiveFailures(username, request.ip);
  const description = `the password of ${name} is reset`;
  return isApiRequest(request)
    ? jsonResponse(description, {})
    : seeOther(description, request.publicUrl(`${form.resetPath}?done=passwordWasReset`));
}
