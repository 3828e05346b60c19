import type { EndpointResponse, Refusal } from '../../../contracts/decision.js';
import type { MechanismExchange } from '../../../contracts/mechanism.js';
import { textField } from '../../../http/body.js';
import { type FactorRecord, factorOwnerOf } from '../../../session/factor-records.js';
import { pageResponse, withPage } from '../../browser/pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest } from '../../browser/responses.js';
import { jsonResponse } from '../../shared/json-response.js';
import type { FormWithFactors } from '../running-form.js';
import { wrongCode } from './codes.js';
import { enroll } from './enroll.js';
import type { FactorKey } from './key.js';
import { totpSetUpPage } from './pages.js';
import { readSetUpRequest } from './set-up-request.js';
import { describeSecret, stepOfCode } from './totp.js';

// RFC 4226 §4.
const SECRET_BYTES = 20;

/** A GET shows a new secret. A POST with a code of that secret makes it the user's, in place of any earlier one. */
export async function setUpTotp(
  form: FormWithFactors,
  factorKey: FactorKey,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const isPost = request.method === 'POST';
  const setUp = await readSetUpRequest(form, exchange);
  if ('code' in setUp) return setUp;
  const { fields, next, own } = setUp;

  // Derived from the session, so that it outlasts a reload of the page and nothing is stored before it is proved.
  const secret = factorKey.derive(`totp ${own.key}`).subarray(0, SECRET_BYTES);
  const { name } = own.account.user;
  const lastStep = isPost ? stepOfCode(secret, textField(fields, 'code')?.replace(/\s/g, '') ?? '') : undefined;
  const refusal = isPost
    ? (checkCsrfToken(form, fields, exchange) ??
      (lastStep === undefined ? wrongCode(form, own.account, request) : undefined))
    : undefined;
  if (lastStep !== undefined && refusal === undefined) {
    const totp = { jwe: await factorKey.encrypt(secret, factorOwnerOf(name)), lastStep, createdAt: Date.now() };
    const addTo = (record: FactorRecord): FactorRecord => ({ ...record, totp });
    return enroll(form, own, { factor: 'totp', method: 'otp', next, addTo }, exchange);
  }

  const { key, uri, svg } = describeSecret(secret, request.host, name);
  const token = csrfTokenForPage(form, exchange);
  if (isApiRequest(request))
    return refusal ?? jsonResponse('a new TOTP secret', { key, uri, csrfToken: token ?? null });
  const page = totpSetUpPage(form, { token, next, refusal }, { key, svg });
  return refusal ? withPage(form, refusal, page, request) : pageResponse(form, 'a new TOTP secret', page, request);
}
