// What each job computes, on made-up numbers of realistic sizes.
import seedrandom from 'seedrandom';
import { BertLayer, models } from '../../../models/src';
import { nn, type SharedTensor } from '../../../nn/src';
import { checkShape, sizeOf, type NdArray, type Shape } from '../../../tensor/src';
import { JOBS, type BenchOptions } from './jobs';

export interface Workload {
  /** The model as a chain of blocks, so that the reference can hold the weights of one at a time. */
  readonly blocks: readonly (() => nn.Layer)[];
  /** The variance of a weight times its number of inputs, chosen for outputs of order 1. */
  readonly gain: number;
  input(): NdArray;
  /** For a training step. */
  readonly objective?: Objective;
}

export interface Objective {
  target(): NdArray;
  loss(output: SharedTensor, target: SharedTensor): SharedTensor;
}

/** Uniform numbers that depend on `name` alone. */
function uniform(name: string, shape: Shape, mean: number, deviation: number): NdArray {
  checkShape(`bench, ${name}`, shape);
  const [next, data] = [seedrandom.alea(name), new Float64Array(sizeOf(shape))];
  const width = Math.sqrt(12) * deviation;
  for (let index = 0; index < data.length; index++) data[index] = mean + width * (next() - 0.5);
  return { shape, data };
}

/** The parameter `key` of a block. The last layer of a residual branch is small, as it is after training. */
export function weightOf({ gain }: Workload, block: number, key: string, shape: Shape): NdArray {
  const name = `${block} ${key}`;
  const size = /(conv|bn)3\.weight$/.test(key) ? 0.2 : 1;
  if (shape.length > 1) return uniform(name, shape, 0, size * Math.sqrt(gain / sizeOf(shape.slice(1))));
  return key.endsWith('bias') ? uniform(name, shape, 0, 0.02) : uniform(name, shape, size, 0.1 * size);
}

const classifying = (batch: number, classes: number): Objective => ({
  target() {
    const next = seedrandom.alea('labels');
    return { shape: [batch], data: new Float64Array(batch).map(() => Math.floor(classes * next())) };
  },
  loss: (logits, labels) => nn.crossEntropy(logits, labels),
});

/** The squared distance of each token from its target, averaged over the tokens. */
const approaching = (shape: Shape): Objective => ({
  target: () => uniform('target', shape, 0, 1),
  loss: (output, target) => nn.mseLoss(output, target, { reduction: 'sum' }).div(sizeOf(shape.slice(0, -1))),
});

const TOKENS = 128;
const WITHOUT_DROPOUT = { hiddenDropoutProb: 0, attentionProbsDropoutProb: 0 };

export function workloadOf({ job, train, batch = JOBS[job].batch, layers = 1 }: BenchOptions): Workload {
  const of = (example: Shape, gain: number, block: () => nn.Layer, objective?: Objective): Workload => ({
    blocks: Array.from({ length: layers }, () => block),
    gain,
    input: () => uniform('input', [batch, ...example], 0, 1),
    objective: train ? objective : undefined,
  });
  const image = [3, 224, 224];
  switch (job) {
    case 'matmul':
      return of([1024], 1, () => new nn.Linear(1024, 1024, { bias: false }));
    case 'relu':
      return of([1000], 1, () => new nn.ReLU());
    case 'mlp':
      return of([784], 2, () => models.mlp(), classifying(batch, 10));
    case 'lenet':
      return of([1, 28, 28], 1, () => models.lenet(), classifying(batch, 10));
    case 'resnet50':
      return of(image, 1.5, () => models.resnet50({ foldBatchNorm: !train }), classifying(batch, 1000));
    case 'vgg16':
      return of(image, 1.75, () => models.vgg16({ dropout: 0 }), classifying(batch, 1000));
    case 'bert': {
      const config = { ...models.BERT_LARGE, ...WITHOUT_DROPOUT };
      const example = [TOKENS, config.hiddenSize];
      // Hugging Face's standard deviation of 0.02.
      const gain = 0.02 ** 2 * config.hiddenSize;
      return of(example, gain, () => new BertLayer(config), approaching([batch, ...example]));
    }
  }
}
