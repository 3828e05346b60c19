import type { EndpointResponse, Refusal } from '../../../contracts/decision.js';
import type { AccountEvent, MechanismExchange } from '../../../contracts/mechanism.js';
import { textField } from '../../../http/body.js';
import { badBody, readFields } from '../../../pipeline/body-fields.js';
import { withQuery } from '../../../pipeline/public-urls.js';
import { displayNameOf } from '../../../pipeline/responses/problem-page.js';
import { TEXTS, type TextName } from '../../../policy/page-texts.js';
import { pageResponse } from '../../browser/pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest, seeOther } from '../../browser/responses.js';
import { jsonResponse } from '../../shared/json-response.js';
import { authorizeChange, findOwnSession, loginRequired } from '../own-session.js';
import type { RunningForm } from '../running-form.js';
import { servePassword } from './change-password.js';
import { listFactors, removeFactor, replaceRecoveryCodes } from './factors.js';
import { endLogin, endOtherLogins, listLogins } from './logins.js';
import { accountPage, DONE_PARAMETER } from './page.js';

const OUT_OF_DATE: Refusal = {
  code: 'forbidden',
  reason: 'the user has no such factor or login',
  detail: TEXTS.pageExpired,
};

export function serveAccount(form: RunningForm, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const { path, method } = exchange.request;
  if (path !== form.config.accountPath) return servePassword(form, form.config.accountPath as string, exchange);
  return method === 'POST' ? changeAccount(form, exchange) : showAccount(form, exchange);
}

async function showAccount(form: RunningForm, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const own = await findOwnSession(form, request);
  if (own === undefined) return loginRequired(form, request.publicUrl(request.path), request);
  const record = await form.factors?.records.find(own.account);
  const overview = {
    name: own.account.user.name,
    canChangePassword: form.accounts.canSetPassword(own.account.directory),
    factors: listFactors(record),
    recoveryCodesLeft: record?.recoveryCodes.length ?? 0,
    logins: await listLogins(form, own),
    csrfToken: csrfTokenForPage(form, exchange) ?? null,
  };
  if (isApiRequest(request)) return jsonResponse("a user's account", overview);
  const page = accountPage(form, request.path, { ...overview, name: displayNameOf(own.account.user) }, request);
  return pageResponse(form, 'the account page', page, request);
}

async function changeAccount(form: RunningForm, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const url = request.publicUrl(request.path);
  const own = await authorizeChange(form, url, exchange);
  if ('code' in own) return own;
  const badToken = checkCsrfToken(form, fields, exchange);
  if (badToken) return badToken;

  const user = own.account.user.name;
  const description = `${user} has changed their account`;
  const emit = (event: Pick<AccountEvent, 'change' | 'factor'>): void =>
    form.context.emitAccountEvent({ ...event, user, ip: request.ip ?? null });
  const done = (notice: TextName, event: Pick<AccountEvent, 'change' | 'factor'>): EndpointResponse => {
    emit(event);
    return isApiRequest(request)
      ? jsonResponse(description, {})
      : seeOther(description, withQuery(url, { [DONE_PARAMETER]: notice }));
  };
  const id = textField(fields, 'id') ?? '';
  switch (textField(fields, 'action')) {
    case 'endLogin':
      return (await endLogin(form, own, id)) ? done('loginsEnded', { change: 'loginEnded' }) : OUT_OF_DATE;
    case 'endOtherLogins':
      await endOtherLogins(form, own);
      return done('loginsEnded', { change: 'otherLoginsEnded' });
    case 'removeFactor': {
      const factor = await removeFactor(form, own, id);
      return factor ? done('factorRemoved', { change: 'factorRemoved', factor }) : OUT_OF_DATE;
    }
    case 'newRecoveryCodes': {
      const { newRecoveryCodes, digestOfRecoveryCode, recoveryCodesPage } = await import(
        '../factors/recovery-codes.js'
      );
      const recoveryCodes = newRecoveryCodes();
      if (!(await replaceRecoveryCodes(form, own, recoveryCodes.map(digestOfRecoveryCode)))) return OUT_OF_DATE;
      emit({ change: 'recoveryCodesCreated' });
      return isApiRequest(request)
        ? jsonResponse(description, { recoveryCodes })
        : pageResponse(form, description, recoveryCodesPage(form.pages, recoveryCodes, url), request);
    }
    default:
      return badBody('needs the field action: endLogin, endOtherLogins, removeFactor or newRecoveryCodes');
  }
}
