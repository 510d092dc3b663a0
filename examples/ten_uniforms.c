// Ten uniform numbers sum past 8 with probability 1014 / 10! = 2.79431e-4.
//
//     bbverify faults examples/ten_uniforms.c

//@dist x0=uniform(min=0,max=1)
//@dist x1=uniform(min=0,max=1)
//@dist x2=uniform(min=0,max=1)
//@dist x3=uniform(min=0,max=1)
//@dist x4=uniform(min=0,max=1)
//@dist x5=uniform(min=0,max=1)
//@dist x6=uniform(min=0,max=1)
//@dist x7=uniform(min=0,max=1)
//@dist x8=uniform(min=0,max=1)
//@dist x9=uniform(min=0,max=1)

void ten_uniforms(void)
{
    double total = INPUT_D("x0") + INPUT_D("x1") + INPUT_D("x2") + INPUT_D("x3") + INPUT_D("x4");
    total += INPUT_D("x5") + INPUT_D("x6") + INPUT_D("x7") + INPUT_D("x8") + INPUT_D("x9");
    ASSERT(total <= 8);
}
