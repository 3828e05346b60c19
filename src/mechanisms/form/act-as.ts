import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Account } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { textField } from '../../http/body.js';
import { headerEdit } from '../../http/response-headers.js';
import { CONTROL_CHARACTER } from '../../match/characters.js';
import { NO_PARAMS } from '../../match/path-pattern.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import { refererOf } from '../../pipeline/public-urls.js';
import { stepUpChallenge } from '../../pipeline/responses/step-up-refusal.js';
import type { AuthenticatedPrincipal } from '../../policy/principal.js';
import { newSecret } from '../../util/secrets.js';
import { findSession } from '../browser/presented-logins.js';
import { checkCsrfToken, destinationOf, loginResponse, sendSessionId, usableReturnUrl } from '../browser/responses.js';
import { sessionChallenge } from '../shared/challenges.js';
import { actingPrincipal } from './authenticate.js';
import { redirectToStepUp } from './confirm.js';
import { authenticationOf, redirectOrRefuse } from './own-session.js';
import type { RunningForm } from './running-form.js';

type UserChange = { readonly principal: AuthenticatedPrincipal; readonly actingAs: Account | undefined };

/** Impersonation. With a `username` field the session acts as that user; without one it returns to its owner. */
export async function changeUser(form: RunningForm, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, sessions } = form;
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const name = fields.get('username') ?? '';
  if (typeof name !== 'string' || name.length > 1024 || CONTROL_CHARACTER.test(name))
    return badBody('needs the field username once and as text, or not at all');
  const stored = await findSession(form, request);
  const refusal = checkCsrfToken(form, fields, exchange);
  if (refusal) return refusal;

  const loginRequired: Refusal = {
    code: 'unauthenticated',
    reason: `acting as another user needs a session of ${context.name} that began with a password or a passkey`,
    headers: [headerEdit('set', 'www-authenticate', sessionChallenge(context.name, form.loginPath, request))],
  };
  const account =
    stored?.session.via === context.name &&
    !stored.session.remembered &&
    (await form.accounts.reload(stored.session.account));
  if (!stored || !account) return loginRequired;
  const sessionOwner = context.principal({ ...account.user, authentication: authenticationOf(stored.session) });
  const change =
    name === ''
      ? { principal: sessionOwner, actingAs: undefined }
      : await authorizeActAs(form, sessionOwner, name, request);
  if ('code' in change) return change;

  const { principal, actingAs } = change;
  const id = newSecret();
  if (!(await sessions.changeId(stored, id, { ...stored.session, actingAs, seenAt: Date.now() }))) return loginRequired;
  sendSessionId(form, id, exchange);
  if (actingAs ?? stored.session.actingAs) context.emit('actAs', { principal, ip: request.ip ?? null });
  const next = usableReturnUrl(form, textField(fields, 'next'), request);
  return loginResponse(principal, id, destinationOf(form, next, principal, request), exchange);
}

/** An unknown user and a user outside `actAs.users` get the same response, so it does not reveal who exists. */
async function authorizeActAs(
  form: RunningForm,
  actor: AuthenticatedPrincipal,
  name: string,
  request: RequestView,
): Promise<UserChange | Refusal> {
  const missing = await form.actAs?.access({ principal: actor, request, params: NO_PARAMS });
  if (missing) {
    const reason = `acting as another user needs ${missing.needs}, which ${actor.name} lacks`;
    const stepUp = missing.stepUps?.find(({ twoFactors }) => !twoFactors || form.factors);
    if (stepUp === undefined) return { code: 'forbidden', reason };
    return redirectOrRefuse(
      { code: 'insufficient_user_authentication', reason, headers: [stepUpChallenge(stepUp)] },
      redirectToStepUp(form, form.context.name, request, refererOf(request), stepUp),
      request,
    );
  }
  const actingAs = await form.accounts.findByName(name);
  const principal = actingAs && (await actingPrincipal(form, actor, actingAs, request));
  if (principal) return { principal, actingAs };
  return {
    code: 'forbidden',
    reason: `${actor.name} may not act as ${actingAs ? `${actingAs.user.name}, whom actAs.users leaves out` : 'an unknown or disabled user'}`,
  };
}
