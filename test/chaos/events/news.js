import { contract, method, param, t } from 'callbus';

export const News = contract('chaos.News', { happened: method({ params: [param('n', t.Integer())] }) });
export const SUBSCRIBERS = ['a', 'b', 'c'];
