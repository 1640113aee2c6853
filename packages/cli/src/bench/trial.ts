// A workload on secret shares, which can be run again and again from the same start.
import { affine, KEEP_MASKED } from '../../../mpc/src';
import { assign, cat, engineOf, evaluate, fromSecret, nn, optim, secretOf, untracked } from '../../../nn/src';
import type { Session, SharedTensor } from '../../../nn/src';
import type { NdArray } from '../../../tensor/src';
import { LEARNING_RATE, sampleOf } from './verify';
import { weightOf, type Workload } from './workloads';

export const [MODEL_OWNER, DATA_OWNER] = [0, 1];

export interface Trial {
  /** Returns to the start. Not timed. Before the last run it lets go of the start, as real training would. */
  reset(isLast: boolean): Promise<void>;
  /** The timed part, from recording the graph to the last check. */
  run(): Promise<void>;
  /** What the last run gave, in the order of `expectedOf`. */
  result(): SharedTensor;
}

function inference(model: nn.Layer, input: SharedTensor): Trial {
  let output = input;
  return {
    reset: () => Promise.resolve(),
    run: () => evaluate([(output = untracked(() => model.forward(input)))]),
    result: () => output,
  };
}

/**
 * A weight as an earlier step would have left it. An input comes masked, which would spare this step an opening,
 * unless the weight is so large that the step which made it has masked it too.
 */
function asAfterAStep(weight: SharedTensor): SharedTensor {
  const { secret, bits } = secretOf(weight)!;
  return secret.size < KEEP_MASKED ? fromSecret(affine(secret, 1), bits) : weight;
}

function training(model: nn.Layer, loss: () => SharedTensor): Trial {
  const parameters = model.parameters();
  let initial = parameters.map((parameter) => parameter.detach());
  const before = cat(initial.map(sampleOf));
  const sgd = new optim.SGD(parameters, { lr: LEARNING_RATE });
  return {
    reset(isLast) {
      parameters.forEach((parameter, index) => assign(parameter, asAfterAStep(initial[index])));
      if (isLast) initial = [];
      return evaluate([...parameters, before]);
    },
    async run() {
      loss().backward();
      const step = sgd.step();
      // The step has recorded its updates, and the gradients would keep every activation in memory.
      sgd.zeroGrad();
      await step;
    },
    result: () => cat(parameters.map(sampleOf)).sub(before),
  };
}

/** Shares the weights, one tensor at a time, and the data. */
export async function shareWorkload(mpc: Session, workload: Workload): Promise<Trial> {
  const engine = engineOf(mpc);
  const { precision } = engine.settings;
  // `mpc.input` would copy each array first, and the largest has 800 MB.
  const share = async (owner: number, load: () => NdArray): Promise<SharedTensor> =>
    fromSecret(await engine.input(owner, load, precision), precision, mpc);

  const { objective } = workload;
  const input = await share(DATA_OWNER, () => workload.input());
  const blocks = workload.blocks.map((build) => build());
  for (const [index, block] of blocks.entries()) {
    for (const [key, parameter] of block.namedParameters()) {
      assign(parameter, await share(MODEL_OWNER, () => weightOf(workload, index, key, parameter.shape)));
    }
  }
  const model = new nn.Sequential(...blocks).train(objective !== undefined);
  if (!objective) return inference(model, input);
  const target = await share(DATA_OWNER, () => objective.target());
  return training(model, () => objective.loss(model.forward(input), target));
}
