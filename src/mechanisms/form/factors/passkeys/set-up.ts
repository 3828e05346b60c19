import type { EndpointResponse, Refusal } from '../../../../contracts/decision.js';
import type { MechanismExchange } from '../../../../contracts/mechanism.js';
import type { RequestView } from '../../../../contracts/request-view.js';
import { type Fields, textField } from '../../../../http/body.js';
import { CONTROL_CHARACTER } from '../../../../match/characters.js';
import { badBody } from '../../../../pipeline/body-fields.js';
import { TEXTS } from '../../../../policy/page-texts.js';
import type { FactorRecord, Passkey } from '../../../../session/factor-records.js';
import { pageResponse, withPage } from '../../../browser/pages.js';
import { checkCsrfToken, csrfTokenForPage, isApiRequest } from '../../../browser/responses.js';
import { jsonResponse } from '../../../shared/json-response.js';
import type { OwnSession } from '../../own-session.js';
import type { FormWithFactors } from '../../running-form.js';
import { PASSKEY_FIELD } from '../../schema.js';
import { enroll } from '../enroll.js';
import { passkeySetUpPage } from '../pages.js';
import { readSetUpRequest } from '../set-up-request.js';
import { CHALLENGE_MS, findChallenge, newChallenge } from './challenges.js';
import { MAX_LABEL_LENGTH } from './form.js';
import { ALGORITHMS, parsePasskey, passkeyRefusal } from './presented.js';
import { relyingPartyOf } from './relying-party.js';
import { descriptorsOf } from './use.js';
import { saveUserHandle, userHandleOf } from './user-handles.js';

const MAX_PASSKEYS = 20;
const TOO_MANY: Refusal = {
  code: 'forbidden',
  reason: `a user can have at most ${MAX_PASSKEYS} passkeys`,
  detail: TEXTS.tooManyPasskeys,
};

const purposeOf = ({ key }: OwnSession): string => `set-up ${key}`;
const isFull = (record: FactorRecord | undefined): boolean => (record?.passkeys?.length ?? 0) >= MAX_PASSKEYS;
const holds = (record: FactorRecord | undefined, id: string): boolean =>
  record?.passkeys?.some((passkey) => passkey.id === id) === true;

/** The options of `navigator.credentials.create`, as JSON. */
async function creationOptions(
  form: FormWithFactors,
  own: OwnSession,
  record: FactorRecord | undefined,
  request: RequestView,
): Promise<object> {
  const [{ id }, { name }] = [relyingPartyOf(form, request), own.account.user];
  return {
    challenge: await newChallenge(form.store, purposeOf(own)),
    rp: { id, name: id },
    user: { id: await userHandleOf(form.store, own.account), name, displayName: name },
    pubKeyCredParams: ALGORITHMS.map((alg) => ({ type: 'public-key', alg })),
    excludeCredentials: descriptorsOf(form, record, request),
    authenticatorSelection: { residentKey: 'preferred', userVerification: 'preferred' },
    attestation: 'none',
    timeout: CHALLENGE_MS,
  };
}

async function checkNewPasskey(
  form: FormWithFactors,
  own: OwnSession,
  record: FactorRecord | undefined,
  fields: Fields,
  request: RequestView,
): Promise<Passkey | Refusal> {
  const presented = parsePasskey(fields.get(PASSKEY_FIELD));
  if ('code' in presented) return presented;
  const label = textField(fields, 'label')?.trim() ?? '';
  if (label.length > MAX_LABEL_LENGTH || CONTROL_CHARACTER.test(label))
    return badBody(`has a label of more than ${MAX_LABEL_LENGTH} characters, or with a control character`);
  const challenge = await findChallenge(form.store, purposeOf(own), presented.challenge);
  if (!challenge) return passkeyRefusal(form, 'its challenge has expired, or was not made for this step', request);
  const party = relyingPartyOf(form, request);
  const created = await (await import('./webauthn.js')).verifyCreation(presented, party);
  if (typeof created === 'string') return passkeyRefusal(form, created, request);
  if (holds(record, created.id)) return passkeyRefusal(form, 'the user has it already', request, TEXTS.passkeyExists);
  if (!(await challenge.use())) return passkeyRefusal(form, 'its challenge has been used', request);
  return {
    ...created,
    label: label || form.pages.text('passkey'),
    createdAt: Date.now(),
    userHandle: await userHandleOf(form.store, own.account),
    rpId: party.id,
    claims: own.account.user.claims,
  };
}

/** A GET gives the page, or the options for a new passkey. A POST adds that passkey to the user's. */
export async function setUpPasskey(
  form: FormWithFactors,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const isPost = request.method === 'POST';
  const setUp = await readSetUpRequest(form, exchange);
  if ('code' in setUp) return setUp;
  const { fields, next, own } = setUp;

  const record = await form.factors.records.find(own.account);
  let refusal = isFull(record) ? TOO_MANY : undefined;
  if (isPost && !refusal) {
    const result =
      checkCsrfToken(form, fields, exchange) ?? (await checkNewPasskey(form, own, record, fields, request));
    if ('code' in result) refusal = result;
    else {
      await saveUserHandle(form.store, result.userHandle, own.account);
      const addTo = (latest: FactorRecord): FactorRecord | undefined =>
        isFull(latest) || holds(latest, result.id)
          ? undefined
          : { ...latest, passkeys: [...(latest.passkeys ?? []), result] };
      return enroll(form, own, { factor: 'passkey', method: 'passkey', next, addTo }, exchange);
    }
  }

  const token = csrfTokenForPage(form, exchange);
  if (isApiRequest(request)) {
    if (refusal) return refusal;
    const publicKey = await creationOptions(form, own, record, request);
    return jsonResponse('a challenge for a new passkey', { publicKey, csrfToken: token ?? null });
  }
  const page = passkeySetUpPage(form, { token, next, refusal, isFull: isFull(record) }, request);
  return refusal
    ? withPage(form, refusal, page, request)
    : pageResponse(form, 'the page for a new passkey', page, request);
}
