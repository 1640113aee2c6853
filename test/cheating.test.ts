// A party cheats during a training step, in every place in turn. The honest ones must stop before the script
// gets a value. The last tests take each check out, to show that the attacks would otherwise succeed.
import seedrandom from 'seedrandom';
import * as mpc from '../packages/mpc/src';
import { Channel } from '../packages/mpc/src/party/channel';
import { Checker } from '../packages/mpc/src/party/checker';
import { Coin } from '../packages/mpc/src/party/coins';
import { Workspace } from '../packages/mpc/src/party/workspace';
import { DEALER, settleParties } from '../packages/mpc/test/harness';
import { share, vector } from '../packages/mpc/test/numbers';
import { createSession, manualSeed, nn, optim } from '../packages/nn/src';
import { Arena, inMemory } from '../packages/tensor/src';

/** It owns no input, which it would be free to choose. */
const CHEATER = 1;

afterEach(() => jest.restoreAllMocks());

/** Runs one step, and gives the honest parties whose script got a value, and how the others failed. */
async function trainingStep(options) {
  const reached = [];
  const outcomes = await settleParties(options, async (engine) => {
    const session = createSession(engine);
    const x = await session.input(0, () => [
      [1, -2, 0.5],
      [0.25, 1, -1],
    ]);
    manualSeed(1);
    const model = new nn.Sequential(new nn.Linear(3, 4), new nn.ReLU(), new nn.Linear(4, 4));
    // Secret weights, so that the products are CompactMatMul's.
    const weight = model.parameters()[2];
    weight.replace(weight.detach().mul(x.slice(0, 0, 1).slice(1, 0, 1)).value);
    const sgd = new optim.SGD(model.parameters(), { lr: 0.5, momentum: 0.5 });
    const output = model.forward(x);
    output.mul(output).sum().backward();
    await sgd.step();
    await weight.reveal();
    reached.push(engine.party);
  });
  const honest = outcomes.filter((_, party) => party !== CHEATER);
  return {
    reached: reached.filter((party) => party !== CHEATER),
    kinds: honest.map((outcome: any) => outcome.reason?.kind),
  };
}

/** The lengths of the cheater's messages to one member, up to the reveal. The last one only says goodbye. */
async function messagesTo(victim, options) {
  const lengths = [];
  const tap = (message, from, to) => void (from === CHEATER && to === victim && lengths.push(message.length));
  expect((await trainingStep({ ...options, tap })).reached).toContain(0);
  return lengths.slice(0, -1);
}

const flip = (message, byte, bit) => message.with(byte, message[byte] ^ (1 << bit));

const CHANGES = {
  'the low bit': (message) => flip(message, 0, 0),
  'bit k − 1': (message, { ring = 64 }) => flip(message, ring / 8 - 1, 7),
  'a word in the middle': (message, _, random) =>
    flip(message, 8 * Math.floor((random() * message.length) / 8), 0),
  // In a round this is the party's part of a coin, and in a check its commitment or its last residual.
  'the last word': (message) => flip(message, message.length - 8, 0),
  'the whole share': (message, _, random) => message.map(() => random() * 256),
};

/** The messages whose change went unnoticed. `changed(victim)` says which peers get the changed one. */
async function unnoticedChanges(options, change, changed = (victim) => victim === 0) {
  const unnoticed = [];
  const lengths = await messagesTo(0, options);
  expect(lengths.length).toBeGreaterThan(25);
  for (const [target, length] of lengths.entries()) {
    if (length === 0) continue;
    const counts = {};
    const tap = (message, from, to) => {
      if (from !== CHEATER || to === DEALER) return;
      counts[to] = (counts[to] ?? -1) + 1;
      if (counts[to] === target && changed(to)) return change(message, options, seedrandom(`${target}`));
    };
    const { reached, kinds } = await trainingStep({ ...options, tap });
    if (reached.length > 0 || !kinds.every((kind) => ['cheating', 'mismatch'].includes(kind)))
      unnoticed.push(target);
  }
  return unnoticed;
}

describe('a changed message stops every honest party', () => {
  test.each(Object.keys(CHANGES))('%s', async (name) => {
    expect(await unnoticedChanges({}, CHANGES[name])).toEqual([]);
  });

  test.each([{ ring: 32 }, { protocol: 'spdz2k' }])('bit k − 1, with %j', async (options) => {
    expect(await unnoticedChanges(options, CHANGES['bit k − 1'])).toEqual([]);
  });

  test.each([
    ['the same change for both peers', 'the low bit', () => true],
    ['different messages to different peers', 'the low bit', (victim) => victim === 0],
    ['different coins and commitments to different peers', 'the last word', (victim) => victim === 2],
  ])('three parties, %s', async (_, name, changed) => {
    expect(await unnoticedChanges({ parties: 3 }, CHANGES[name], changed)).toEqual([]);
  });

  test('a changed request to the dealer', async () => {
    for (const target of (await messagesTo(DEALER, {})).keys()) {
      let count = 0;
      const tap = (message, from, to) =>
        from === CHEATER && to === DEALER && count++ === target ? flip(message, 9, 0) : undefined;
      expect(await trainingStep({ tap })).toEqual({ reached: [], kinds: ['mismatch'] });
    }
  });
});

/**
 * A subtler cheater changes its own share before an opening, and goes on as if the result were right, so
 * that nothing but that opening's residual is wrong. Gives the openings at which this went unnoticed.
 */
async function unnoticedShares(options, kind: 'ring' | 'bits') {
  const unnoticed = [];
  let [count, target] = [0, -1];
  const method = kind === 'ring' ? 'openUnchecked' : 'openBitsUnchecked';
  const original: any = Workspace.prototype[method];
  jest.spyOn(Workspace.prototype as any, method).mockImplementation(function* (this: any, argument) {
    const rounds = original.call(this, argument);
    const broadcast = rounds.next().value;
    if (this.own.party === CHEATER && count++ === target) broadcast.parts[0][0] ^= 1n;
    return rounds.next(yield broadcast).value;
  });
  await trainingStep(options);
  const openings = count;
  expect(openings).toBeGreaterThan(3);
  for (target = 0; target < openings; target++) {
    count = 0;
    if ((await trainingStep(options)).reached.length > 0) unnoticed.push(target);
  }
  return unnoticed;
}

test.each([
  ['ring', {}],
  ['ring', { parties: 3, ring: 32 }],
  ['ring', { protocol: 'spdz2k' }],
  ['bits', {}],
] as const)('a changed share of %s elements is caught at every opening, with %j', async (kind, options) => {
  expect(await unnoticedShares(options, kind)).toEqual([]);
});

/** The owner of an input announces it in different shapes to its two peers. */
async function equivocate() {
  const tap = (message, from, to) => {
    const words = new BigUint64Array(message.slice(0, 24).buffer, 0, Math.min(3, message.length >> 3));
    if (from === 0 && to === 2 && words.join() === '2,2,3') return message.with(8, 3).with(16, 2);
  };
  return settleParties({ parties: 3, tap }, async (engine) => {
    return (await share(engine, { shape: [2, 3], data: new Float64Array(6) })).shape;
  });
}

test('an owner cannot tell its peers different things', async () => {
  expect((await equivocate()).map((outcome: any) => outcome.reason?.kind)).toEqual([
    'cheating',
    'cheating',
    'cheating',
  ]);
});

/**
 * The cheater adds 2^63 to one opening. It then adds errors at ever higher bits to later ones, each chosen
 * after seeing the combiners so far, until the sum of all its residuals is zero.
 */
async function forgeRunningSum() {
  let [sum, openings] = [0n, 0];
  let awaited: { error: bigint; coin?: Coin } | undefined;
  const { openUnchecked } = Workspace.prototype;
  const { ringCombiners } = Coin.prototype;

  jest.spyOn(Workspace.prototype, 'openUnchecked').mockImplementation(function* (this: any, value) {
    const mine = this.own.party === CHEATER && !awaited && (openings++ === 0 || sum !== 0n);
    if (mine) {
      const error = sum === 0n ? 1n << 63n : sum & -sum;
      const changed = (value[1][0] << 64n) + value[0][0] + error;
      [value[0][0], value[1][0]] = [changed, changed >> 64n];
      awaited = { error };
    }
    const opened = yield* openUnchecked.call(this, value);
    if (mine) this.checker.afterCoin((coin) => (awaited.coin = coin));
    return opened;
  });
  jest.spyOn(Coin.prototype, 'ringCombiners').mockImplementation(function (this: Coin) {
    const chi = ringCombiners.call(this);
    if (awaited?.coin === this) {
      const [[first]] = inMemory([chi], 1, new Arena());
      [sum, awaited] = [BigInt.asUintN(128, sum + first * awaited.error), undefined];
    }
    return chi;
  });

  const [honest] = await settleParties({}, async (engine) => {
    const one = await share(engine, vector([1]));
    const victim = mpc.multiply(mpc.affine(one, 1), one);
    let later = victim;
    for (let step = 0; step < 400; step++) later = mpc.multiply(later, one);
    await engine.evaluate([victim, later]);
    return (await engine.reveal(victim, 0))[0];
  });
  expect(sum).toBe(0n);
  return honest as any;
}

test('errors whose running sum is zero are caught, since each coin has its own residual', async () => {
  expect((await forgeRunningSum()).reason).toMatchObject({ kind: 'cheating' });
});

describe('with a check taken out, cheating succeeds', () => {
  const without = (method) => jest.spyOn(Checker.prototype as any, method).mockImplementation(() => true);

  test('the sum of the residuals', async () => {
    without('sumsToZero');
    expect(await unnoticedChanges({}, CHANGES['the low bit'])).not.toEqual([]);
  });

  test.each([
    ['addOpening', 'ring'],
    ['append', 'ring'],
    ['addBitOpenings', 'bits'],
  ] as const)('the residuals that %s keeps', async (method, kind) => {
    without(method);
    expect(await unnoticedShares({}, kind)).not.toEqual([]);
  });

  test('the commitments to the residuals', async () => {
    jest.spyOn(Checker.prototype as any, 'commit').mockReturnValue(new BigUint64Array(4));
    expect(await unnoticedChanges({}, CHANGES['the low bit'])).not.toEqual([]);
  });

  test('the comparison of what was broadcast', async () => {
    jest.spyOn(Channel.prototype, 'takeTranscript').mockReturnValue(new BigUint64Array(4));
    expect((await equivocate()).map((outcome: any) => outcome.value)).toEqual([
      [2, 3],
      [2, 3],
      [3, 2],
    ]);
  });

  test('a running sum in place of the list', async () => {
    const { opening } = Checker.prototype as any;
    jest.spyOn(Checker.prototype as any, 'opening').mockImplementation(function (this: any) {
      const sum = this.list.reduce((total, [low, high]) => total + low[0] + (high[0] << 64n), 0n);
      this.list = [[BigUint64Array.of(sum), BigUint64Array.of(sum >> 64n)]];
      return opening.call(this);
    });
    expect((await forgeRunningSum()).value).toBe(1 - 2 ** 63);
  });
});
