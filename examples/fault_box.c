// The fault box of Hansen, Wrage, Chaki, de Niz and Klein's talk on semantic importance sampling.
// It fails with probability 0.001896.
//
//     bbverify faults examples/fault_box.c
#include <math.h>

//@dist a=uniform(min=0,max=5)
//@dist b=normal(mean=3,std=1,min=0,max=5)

void fault_box(void)
{
    double a = INPUT_D("a"), b = INPUT_D("b");
    double height = sin(a + b) * cos((a - b) / 2);
    ASSERT(height < 0.995);
}
